//! What a backend reports about its drive.

/// What an operator may want to know of a medium.
#[derive(Clone, Default)]
pub struct DeviceInfo {
    pub kind: &'static str,
    /// It has a fixed size, and no file system lies under it.
    pub is_device: bool,
    pub is_pollable: bool,
    /// A core that polls reads and writes it through its block device, and not by passthrough.
    pub polls_block_device: bool,
    pub numa_node: Option<usize>,
    /// What it has fallen back to, and how to mend that.
    pub warnings: Vec<String>,
}

/// What lies under a drive that is a file.
#[derive(Clone, Copy)]
pub struct FileSystem {
    pub id: u64,
    pub free_bytes: u64,
}
