//! Passes each operation to the code for the drive's kind: a file, a block device or an NVMe namespace.

use std::io;
use std::ops::Range;
use std::path::Path;

use rustix::fs::{self, FileType};

use super::block::BlockDrive;
use super::file::FileDrive;
use super::info::{DeviceInfo, FileSystem};
use super::nvme::{NvmeDrive, Opened};
use super::open_mode::OpenMode;
#[cfg(test)]
use super::simulated::SimulatedDrive;
use super::units::SECTOR;
use super::{ioctl, sysfs};
use crate::runtime::{Direction, SharedBuffer, join_all};

/// An open drive of any kind. Wrap it in a [`Device`](super::Device) to do I/O.
pub enum Backend {
    File(FileDrive),
    Block(BlockDrive),
    Nvme(NvmeDrive),
    #[cfg(test)]
    Simulated(SimulatedDrive),
}

impl Backend {
    /// Opens the drive with the backend that suits `path`, and locks it against other processes. This blocks.
    pub fn open(path: &Path, mode: OpenMode) -> io::Result<Self> {
        match fs::stat(path).map(|status| FileType::from_raw_mode(status.st_mode)) {
            Ok(FileType::RegularFile) | Err(_) => FileDrive::open(path, mode).map(Self::File),
            Ok(FileType::BlockDevice) => BlockDrive::open(path, mode).map(Self::Block),
            Ok(FileType::CharacterDevice) if sysfs::is_nvme_namespace(path) => {
                match NvmeDrive::open(path, mode)? {
                    Opened::Passthrough(drive) => Ok(Self::Nvme(drive)),
                    Opened::BlockDevice(drive) => Ok(Self::Block(drive)),
                }
            }
            Ok(_) => Err(io::Error::other(
                "it is not a regular file, a block device or an NVMe namespace such as /dev/ng0n1",
            )),
        }
    }

    pub fn info(&self) -> DeviceInfo {
        match self {
            Self::File(file) => file.info(),
            Self::Block(block) => block.info(),
            Self::Nvme(nvme) => nvme.info(),
            #[cfg(test)]
            Self::Simulated(drive) => drive.info(),
        }
    }

    pub(super) fn size(&self) -> io::Result<u64> {
        match self {
            Self::File(file) => file.size(),
            Self::Block(BlockDrive { size, .. }) | Self::Nvme(NvmeDrive { size, .. }) => Ok(*size),
            #[cfg(test)]
            Self::Simulated(drive) => Ok(drive.size()),
        }
    }

    /// The largest size that the drive can have: the device's size, or that of a file's whole file system.
    pub fn max_size(&self) -> io::Result<u64> {
        Ok(self.size()?.max(if let Self::File(file) = self { file.file_system_size()? } else { 0 }))
    }

    pub(super) fn file_system(&self) -> Option<FileSystem> {
        if let Self::File(file) = self { file.file_system() } else { None }
    }

    pub(super) fn is_gone(&self) -> bool {
        match self {
            Self::File(file) => file.is_unlinked(),
            Self::Block(block) | Self::Nvme(NvmeDrive { sibling: block, .. }) => block.has_shrunk(),
            #[cfg(test)]
            Self::Simulated(drive) => drive.is_gone(),
        }
    }

    /// Makes sure that later reads come from the drive, and not from the page cache. This blocks.
    pub(super) fn drop_cache(&self) -> io::Result<()> {
        if let Self::File(file) = self { file.drop_cache() } else { Ok(()) }
    }

    /// Refuses a range that passes the end of a device, with the error that a file would give if it could not
    /// grow.
    fn ensure_within(&self, direction: Direction, offset: u64, len: u64) -> io::Result<()> {
        match (self, direction) {
            (Self::Block(BlockDrive { size, .. }) | Self::Nvme(NvmeDrive { size, .. }), _)
                if offset.saturating_add(len) > *size =>
            {
                let is_read = direction == Direction::Read;
                Err(if is_read { io::ErrorKind::UnexpectedEof } else { io::ErrorKind::StorageFull }.into())
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn transfer(
        &self,
        direction: Direction,
        offset: u64,
        buffer: &SharedBuffer,
        range: Range<usize>,
    ) -> io::Result<()> {
        self.ensure_within(direction, offset, range.len() as u64)?;
        match self {
            Self::File(drive) => drive.file.transfer(direction, offset, buffer, range).await,
            Self::Block(drive) => {
                let transfer = |offset, piece| drive.file.transfer(direction, offset, buffer, piece);
                in_pieces(offset, range, drive.queue.transfer_limit, transfer).await
            }
            Self::Nvme(drive) => {
                let transfer = |offset, piece| drive.transfer(direction, offset, buffer, piece);
                in_pieces(offset, range, drive.transfer_limit, transfer).await
            }
            #[cfg(test)]
            Self::Simulated(drive) => match direction {
                Direction::Read => drive.read(offset, buffer, range).await,
                Direction::Write => drive.write(offset, buffer, range).await,
            },
        }
    }

    pub(super) async fn flush(&self) -> io::Result<()> {
        match self {
            // If the device reports no volatile cache, the kernel sends it no flush.
            Self::File(FileDrive { file, .. }) | Self::Block(BlockDrive { file, .. }) => {
                file.sync_data().await
            }
            Self::Nvme(drive) => Box::pin(drive.flush()).await,
            #[cfg(test)]
            Self::Simulated(drive) => drive.flush().await,
        }
    }

    pub(super) async fn provision(&self, offset: u64, len: u64) -> io::Result<()> {
        match self {
            Self::File(drive) => Box::pin(drive.provision(offset, len)).await,
            Self::Block(_) | Self::Nvme(_) => self.ensure_within(Direction::Write, offset, len),
            #[cfg(test)]
            Self::Simulated(drive) => drive.provision(offset, len).await,
        }
    }

    pub(super) async fn discard(&self, offset: u64, len: u64) -> io::Result<()> {
        self.ensure_within(Direction::Write, offset, len)?;
        match self {
            Self::File(drive) => Box::pin(drive.discard(offset, len)).await,
            Self::Block(drive) => Box::pin(drive.discard(offset, len)).await,
            Self::Nvme(drive) => Box::pin(drive.discard(offset, len)).await,
            #[cfg(test)]
            Self::Simulated(drive) => drive.discard(offset, len).await,
        }
    }

    fn block_device(&self) -> Option<&BlockDrive> {
        if let Self::Block(block) | Self::Nvme(NvmeDrive { sibling: block, .. }) = self {
            Some(block)
        } else {
            None
        }
    }

    /// Zeroes the bytes after a device's last whole 4 KiB sector. A GPT's backup header lies in the device's
    /// very last block, which may be among them.
    pub(super) async fn erase_tail(&self, zeros: &SharedBuffer) -> io::Result<()> {
        let Some(block) = self.block_device() else { return Ok(()) };
        block.file.transfer(Direction::Write, block.size, zeros, 0..block.tail).await
    }

    /// Makes the kernel forget the partitions of a table that was erased. This fails, harmlessly, if the
    /// drive is itself a partition.
    pub(super) fn forget_partitions(&self) {
        let _ = self.block_device().map(|block| ioctl::reread_partitions(&block.file));
    }
}

/// Cuts a transfer into pieces of at most `limit` bytes, and runs them at once. The kernel would refuse a
/// longer transfer, or split it on a worker thread and not poll for it.
///
/// After an error this still waits for every piece, since space must not be reused while a write to it is in
/// flight.
async fn in_pieces<Transfer: Future<Output = io::Result<()>>>(
    offset: u64,
    range: Range<usize>,
    limit: usize,
    transfer: impl Fn(u64, Range<usize>) -> Transfer,
) -> io::Result<()> {
    let limit = (limit - limit % SECTOR).max(SECTOR);
    let piece =
        |start: usize| transfer(offset + (start - range.start) as u64, start..range.end.min(start + limit));
    if range.len() <= limit {
        // Unboxed, this future would also enlarge that of every transfer on a file, which never comes here.
        return Box::pin(piece(range.start)).await;
    }
    join_all(range.clone().step_by(limit).map(piece)).await.into_iter().collect()
}
