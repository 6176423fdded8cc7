//! The two sizes by which every drive is divided.

/// The unit of all I/O and of allocation (4 KiB), whatever the device's own sector size is.
pub const SECTOR: usize = crate::runtime::ALIGNMENT;
/// The unit in which an index leases space on a drive (4 MiB). No extent crosses the end of a zone.
pub const ZONE: usize = 4 << 20;
