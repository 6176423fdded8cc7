//! Reads and writes at an offset, flushes and allocation, on a file or device.

use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::fs::FallocateFlags;

use super::operations::{self, Direction, DriverCommand, Submission};
use super::{engine, retry};
use crate::runtime::buffer::SharedBuffer;
use crate::runtime::threads::run_blocking;

/// An open file or device. Any core may use it, and each submits to its own ring.
#[derive(Clone)]
pub struct File {
    fd: Arc<OwnedFd>,
    /// Whether reads and writes go to the polled ring, on a core that has one.
    pub is_pollable: bool,
}

impl File {
    pub fn new(fd: OwnedFd) -> Self {
        Self { fd: Arc::new(fd), is_pollable: false }
    }

    /// Whether this core's reads and writes of the file go to its polled ring.
    pub fn is_polled_here(&self) -> bool {
        self.is_pollable && engine::has_polled_ring()
    }

    /// Reads or writes all of `range` of the buffer, at `offset` in the file. It continues after a short
    /// transfer, and retries after a transient error.
    pub async fn transfer(
        &self,
        direction: Direction,
        mut offset: u64,
        buffer: &SharedBuffer,
        mut range: Range<usize>,
    ) -> io::Result<()> {
        let first = if self.is_pollable { Submission::Polled } else { Submission::Plain };
        while !range.is_empty() {
            let attempt = |submission| {
                let rest = (buffer.clone(), range.clone());
                operations::transfer(self.fd.clone(), direction, offset, rest, submission)
            };
            let transferred = retry::transfer(first, attempt).await?;
            if transferred == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            (offset, range.start) = (offset + transferred as u64, range.start + transferred);
        }
        Ok(())
    }

    /// Runs `call` on the blocking pool, and repeats it after a transient error. It must be safe to repeat.
    pub async fn call_with_retries(
        &self,
        call: impl Fn(&Self) -> io::Result<()> + Clone + Send + 'static,
    ) -> io::Result<()> {
        retry::while_transient(|| {
            let (file, call) = (self.clone(), call.clone());
            run_blocking((), move || call(&file))
        })
        .await
    }

    /// Submits a passthrough command to the device's driver, or returns `None` on a core without a ring.
    /// `is_transfer` says that it is a read or a write, since only those may go to the polled ring.
    ///
    /// # Safety
    ///
    /// The driver must touch no memory but the command's buffer.
    #[allow(unsafe_code)]
    pub unsafe fn command(
        &self,
        command: DriverCommand,
        is_transfer: bool,
    ) -> Option<impl Future<Output = io::Result<usize>> + use<>> {
        // SAFETY: `operations::command` has the same requirement as this function.
        unsafe { operations::command(self.fd.clone(), command, self.is_pollable && is_transfer) }
    }

    /// Flushes the file, as `fdatasync` does. A failed flush is never retried: the `retry` module says why.
    pub async fn sync_data(&self) -> io::Result<()> {
        operations::sync_data(self.fd.clone()).await
    }

    pub async fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        self.fallocate(offset, len, FallocateFlags::empty()).await
    }

    pub async fn punch_hole(&self, offset: u64, len: u64) -> io::Result<()> {
        self.fallocate(offset, len, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE).await
    }

    async fn fallocate(&self, offset: u64, len: u64, mode: FallocateFlags) -> io::Result<()> {
        retry::while_transient(|| operations::fallocate(self.fd.clone(), offset, len, mode)).await
    }
}

impl AsFd for File {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}
