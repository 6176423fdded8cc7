//! What a backend reports about its drive.

/// What kind of drive a device is and what it can do, mostly for showing to an operator.
#[derive(Clone, Default)]
pub struct DeviceInfo {
    /// Such as "block device" or "file, O_DIRECT".
    pub kind: &'static str,
    /// True for a block device or an NVMe namespace, which has a fixed size and no file system under it.
    pub is_device: bool,
    /// Whether the device has poll queues, as `--io-poll` needs.
    pub is_pollable: bool,
    /// Whether a core that polls does its reads and writes through the namespace's block device, because this
    /// kernel can't poll for passthrough commands.
    pub polls_block_device: bool,
    pub numa_node: Option<usize>,
    /// Each fallback or risk that applies to the drive, with advice on how to fix it.
    pub warnings: Vec<String>,
}

/// The file system under a drive that is a file.
#[derive(Clone, Copy)]
pub struct FileSystem {
    /// The device number. Drives with the same id share their free bytes.
    pub id: u64,
    pub free_bytes: u64,
}
