//! The backend for a sparse file. The file is opened for direct I/O if its file system supports that.

use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rustix::fs::{self, Advice, Mode, OFlags};
use rustix::io::Errno;

use super::info::{DeviceInfo, FileSystem};
use super::open_mode::OpenMode;
use super::sysfs::QueueLimits;
use crate::runtime::File;

/// The size assumed for a file system that reports none.
const ASSUMED_SIZE: u64 = 1 << 40;
/// The `statfs` magic numbers of tmpfs and ramfs.
const IN_MEMORY: [u32; 2] = [0x0102_1994, 0x8584_58f6];

pub struct FileDrive {
    pub(super) file: File,
    is_direct: bool,
    cannot_allocate: AtomicBool,
    cannot_punch: AtomicBool,
    /// Held while the file is extended with `ftruncate`. Otherwise two cores that both extend it could
    /// shorten it.
    growing: Arc<Mutex<()>>,
}

/// Whether `path` is in `/dev`, other than in `/dev/shm`. No file may be created there: a mistyped device
/// name would become a drive in memory.
pub fn is_under_dev(path: &Path) -> bool {
    let directory = path.ancestors().skip(1).find_map(|directory| directory.canonicalize().ok());
    directory.is_some_and(|directory| directory.starts_with("/dev") && !directory.starts_with("/dev/shm"))
}

impl FileDrive {
    pub(super) fn open(path: &Path, mode: OpenMode) -> io::Result<Self> {
        let mut flags = mode.flags();
        if mode == OpenMode::Create && !path.exists() && is_under_dev(path) {
            return Err(io::Error::other("there is no such device"));
        }
        flags.set(OFlags::CREATE, mode == OpenMode::Create);
        let open = |flags| fs::open(path, flags, Mode::RUSR | Mode::WUSR);
        let (fd, is_direct) = match open(flags | OFlags::DIRECT) {
            Err(Errno::INVAL) => (open(flags)?, false),
            opened => (opened?, true),
        };
        mode.lock(&fd)?;
        let (cannot_allocate, cannot_punch, growing) = Default::default();
        let drive = Self { file: File::new(fd), is_direct, cannot_allocate, cannot_punch, growing };
        drive.drop_cache().map(|()| drive)
    }

    /// After a failed flush, the page cache keeps pages that never reached the disk. This drops them, so that
    /// neither recovery nor a scrub sees them.
    pub(super) fn drop_cache(&self) -> io::Result<()> {
        if !self.is_direct {
            fs::fdatasync(&self.file)?;
            fs::fadvise(&self.file, 0, None, Advice::DontNeed)?;
        }
        Ok(())
    }

    pub(super) fn info(&self) -> DeviceInfo {
        let is_in_memory =
            fs::fstatfs(&self.file).is_ok_and(|status| IN_MEMORY.contains(&(status.f_type as u32)));
        let warnings = [
            (
                !self.is_direct,
                "its file system has no O_DIRECT, so it goes through the page cache; use ext4, XFS or a raw device",
            ),
            (is_in_memory, "its file system is in memory, so a reboot erases it; put it on a disk"),
        ];
        let queue = fs::fstat(&self.file).ok().map(|status| QueueLimits::under(status.st_dev));
        DeviceInfo {
            kind: if self.is_direct { "file, O_DIRECT" } else { "file, through the page cache" },
            numa_node: queue.as_ref().and_then(|queue| queue.numa_node),
            warnings: warnings
                .into_iter()
                .filter(|(applies, _)| *applies)
                .map(|(_, text)| text.into())
                .chain(queue.iter().flat_map(QueueLimits::warnings))
                .collect(),
            ..DeviceInfo::default()
        }
    }

    pub(super) fn file_system_size(&self) -> io::Result<u64> {
        let status = fs::fstatvfs(&self.file)?;
        Ok(if status.f_blocks == 0 { ASSUMED_SIZE } else { status.f_blocks.saturating_mul(status.f_frsize) })
    }

    pub(super) fn file_system(&self) -> Option<FileSystem> {
        let status = fs::fstatvfs(&self.file).ok().filter(|status| status.f_blocks > 0)?;
        let free_bytes = status.f_bavail.saturating_mul(status.f_frsize);
        Some(FileSystem { id: fs::fstat(&self.file).ok()?.st_dev, free_bytes })
    }

    pub(super) fn is_unlinked(&self) -> bool {
        fs::fstat(&self.file).is_ok_and(|status| status.st_nlink == 0)
    }

    pub(super) fn size(&self) -> io::Result<u64> {
        Ok(fs::fstat(&self.file)?.st_size as u64)
    }

    /// Allocates the range. If the file system can't, this only makes the file long enough.
    pub(super) async fn provision(&self, offset: u64, len: u64) -> io::Result<()> {
        let missing_feature = "allocate space ahead, so a write may find it full; keep room free on it";
        if unless_unsupported(&self.cannot_allocate, missing_feature, self.file.allocate(offset, len)).await?
        {
            return Ok(());
        }
        let growing = self.growing.clone();
        let grow = move |file: &File| {
            let _growing = growing.lock().unwrap_or_else(PoisonError::into_inner);
            if (fs::fstat(file)?.st_size as u64) < offset + len {
                fs::ftruncate(file, offset + len)?;
            }
            Ok(())
        };
        self.file.call_with_retries(grow).await
    }

    pub(super) async fn discard(&self, offset: u64, len: u64) -> io::Result<()> {
        let missing_feature = "punch holes, so the file never shrinks";
        unless_unsupported(&self.cannot_punch, missing_feature, self.file.punch_hole(offset, len))
            .await
            .map(drop)
    }
}

/// Runs `operation`, and returns whether the file system supports it. The first time that it doesn't, this
/// logs a warning and sets `is_unsupported`, so that the operation is not tried again.
async fn unless_unsupported(
    is_unsupported: &AtomicBool,
    missing_feature: &str,
    operation: impl Future<Output = io::Result<()>>,
) -> io::Result<bool> {
    if is_unsupported.load(Relaxed) {
        return Ok(false);
    }
    match operation.await {
        Err(error) if error.kind() == io::ErrorKind::Unsupported => {
            if !is_unsupported.swap(true, Relaxed) {
                tracing::warn!(
                    "a drive's file system cannot {missing_feature}, or use ext4, XFS or a raw device"
                );
            }
            Ok(false)
        }
        result => result.map(|()| true),
    }
}
