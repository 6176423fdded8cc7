//! The backend for a whole block device or a partition.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::{self, Mode, OFlags};

use super::info::DeviceInfo;
use super::ioctl;
use super::open_mode::{OpenMode, busy_error};
use super::sysfs::{self, QueueLimits};
use super::units::SECTOR;
use crate::runtime::File;

pub struct BlockDrive {
    pub(super) file: File,
    /// The device's size, rounded down to whole 4 KiB sectors.
    pub(super) size: u64,
    /// How many bytes the device has after `size`.
    pub(super) tail: usize,
    pub(super) queue: QueueLimits,
    pub(super) warnings: Vec<String>,
    /// If this is an NVMe namespace: its character device, which is kept open and locked.
    _lock: Option<OwnedFd>,
}

impl BlockDrive {
    pub(super) fn open(path: &Path, mode: OpenMode) -> io::Result<Self> {
        // A node that was killed may still have commands in flight through the character device. Those hold
        // only that device's lock, so wait for it too.
        let sibling = sysfs::nvme_sibling(path)
            .and_then(|sibling| fs::open(sibling, OpenMode::Read.flags(), Mode::empty()).ok());
        sibling.iter().try_for_each(|sibling| mode.lock(sibling))?;
        Ok(Self { _lock: sibling, ..Self::open_exclusively(path, mode)? })
    }

    /// Opens the device with `O_EXCL`. Until the result is dropped, the kernel mounts neither the device nor
    /// a partition of it.
    pub(super) fn open_exclusively(path: &Path, mode: OpenMode) -> io::Result<Self> {
        let open = || fs::open(path, mode.flags() | OFlags::DIRECT | OFlags::EXCL, Mode::empty());
        let fd = mode.retry_while_busy(open)?.ok_or_else(|| busy_error(sysfs::describe_holder(path)))?;
        let (queue, sector) = (QueueLimits::of(path), fs::ioctl_blksszget(&fd)?);
        if sector as usize > SECTOR {
            return Err(io::Error::other(format!(
                "its sectors have {sector} bytes, and {SECTOR} is the most"
            )));
        } else if queue.is_zoned {
            return Err(io::Error::other("it is a zoned device, which can only be written in order"));
        } else if queue.is_misaligned {
            // A write would then also rewrite part of a neighbouring sector, whose data may have been
            // acknowledged.
            return Err(io::Error::other(
                "it doesn't begin at a physical sector; align its partition to 1 MiB",
            ));
        } else if queue.is_read_only && mode != OpenMode::Read {
            return Err(io::Error::other("it is read-only"));
        }
        let end = ioctl::size(&fd)?;
        let tail = (end % SECTOR as u64) as usize;
        let mut file = File::new(fd);
        file.is_pollable = queue.is_pollable;
        let warnings = queue.warnings().collect();
        Ok(Self { file, size: end - tail as u64, tail, queue, warnings, _lock: None })
    }

    pub(super) fn info(&self) -> DeviceInfo {
        DeviceInfo {
            kind: "block device",
            is_device: true,
            is_pollable: self.queue.is_pollable,
            polls_block_device: false,
            numa_node: self.queue.numa_node,
            warnings: self.warnings.clone(),
        }
    }

    /// Whether the device is smaller than when it was opened. The kernel sets the size of one that has been
    /// removed to zero.
    pub(super) fn has_shrunk(&self) -> bool {
        ioctl::size(&self.file).is_ok_and(|end| end < self.size)
    }

    /// Uses an ioctl, because a ring can discard only since Linux 6.12, and punching a hole in a device would
    /// write zeros.
    pub(super) async fn discard(&self, offset: u64, len: u64) -> io::Result<()> {
        if self.queue.discard_limit == 0 {
            return Ok(());
        }
        self.file.call_with_retries(move |file| ioctl::discard(file, offset, len)).await
    }
}
