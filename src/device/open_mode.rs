//! Keeps other processes, and the kernel's file systems, off a drive.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use rustix::fs::{self, FlockOperation, OFlags};
use rustix::io::Errno;

/// A killed node's writes in flight keep its claim until the kernel has ended them.
const BUSY_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpenMode {
    Create,
    Write,
    /// For a running node, which doesn't wait for another's claim to end.
    WriteNoWait,
    Read,
}

impl OpenMode {
    pub(super) fn flags(self) -> OFlags {
        OFlags::CLOEXEC | if self == Self::Read { OFlags::RDONLY } else { OFlags::RDWR }
    }

    /// Gives `None` if it stays busy.
    pub(super) fn retry_while_busy<T>(self, attempt: impl Fn() -> Result<T, Errno>) -> io::Result<Option<T>> {
        let began = Instant::now();
        loop {
            match attempt() {
                Err(Errno::WOULDBLOCK | Errno::BUSY)
                    if self == Self::WriteNoWait || began.elapsed() > BUSY_TIMEOUT =>
                {
                    return Ok(None);
                }
                Err(Errno::WOULDBLOCK | Errno::BUSY) => std::thread::sleep(Duration::from_millis(5)),
                result => return Ok(Some(result?)),
            }
        }
    }

    pub(super) fn lock(self, fd: &OwnedFd) -> io::Result<()> {
        let locked = self.retry_while_busy(|| fs::flock(fd, FlockOperation::NonBlockingLockExclusive))?;
        locked.ok_or_else(|| busy_error("a running node or another process is using it"))
    }
}

pub(super) fn busy_error(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::ResourceBusy, cause.into())
}
