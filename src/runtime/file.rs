//! Positioned I/O on a file or device, through the ring.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use super::{Buffer, ring};

/// Any core may use it, each on its own ring.
#[derive(Clone)]
pub struct File(Arc<OwnedFd>);

impl File {
    pub fn new(fd: OwnedFd) -> Self {
        Self(Arc::new(fd))
    }

    /// Fills the buffer's whole length.
    pub async fn read(&self, offset: u64, buffer: Buffer) -> io::Result<Buffer> {
        self.transfer(offset, buffer, ring::read_at).await
    }

    pub async fn write(&self, offset: u64, buffer: Buffer) -> io::Result<Buffer> {
        self.transfer(offset, buffer, ring::write_at).await
    }

    async fn transfer(
        &self,
        offset: u64,
        mut buffer: Buffer,
        operation: impl AsyncFn(Arc<OwnedFd>, u64, Buffer, std::ops::Range<usize>) -> (io::Result<usize>, Buffer),
    ) -> io::Result<Buffer> {
        let (mut done, len) = (0, buffer.len());
        while done < len {
            let moved;
            (moved, buffer) = operation(self.0.clone(), offset + done as u64, buffer, done..len).await;
            match moved? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                moved => done += moved,
            }
        }
        Ok(buffer)
    }

    pub async fn sync_data(&self) -> io::Result<()> {
        ring::sync_data(self.0.clone()).await.map(drop)
    }

    pub async fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        ring::fallocate(self.0.clone(), offset, len, 0).await.map(drop)
    }

    pub async fn punch_hole(&self, offset: u64, len: u64) -> io::Result<()> {
        let mode = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE;
        ring::fallocate(self.0.clone(), offset, len, mode).await.map(drop)
    }
}

impl AsFd for File {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
