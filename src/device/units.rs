//! The two sizes by which every drive is divided.

/// The unit of all I/O and of allocation, whatever the device's own sector size.
pub const SECTOR: usize = crate::runtime::ALIGNMENT;
/// The unit in which shards lease a drive. No extent crosses a zone's end.
pub const ZONE: usize = 4 << 20;
