//! The ways to open a drive, and the lock that keeps other processes off it.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use rustix::fs::{self, FlockOperation, OFlags};
use rustix::io::Errno;

/// How long to wait for a drive that is in use. A node that was killed keeps its lock until the kernel has
/// ended its writes in flight.
const BUSY_TIMEOUT: Duration = Duration::from_secs(3);

/// How a drive is opened. Every mode, even `Read`, takes an exclusive lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpenMode {
    /// Like `Write`, but creates a file if the path does not exist.
    Create,
    Write,
    /// Like `Write`, but fails at once if the drive is in use. A running node uses this, since it must not
    /// block.
    WriteNoWait,
    Read,
}

impl OpenMode {
    pub(super) fn flags(self) -> OFlags {
        OFlags::CLOEXEC | if self == Self::Read { OFlags::RDONLY } else { OFlags::RDWR }
    }

    /// Repeats `attempt` while the drive is in use, and returns `None` if it stays so. This blocks.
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
