//! [`Device`], the interface that is the same for every kind of drive.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::backend::Backend;
use super::fault::Fault;
use super::flush_error_order::FlushOrder;
use super::info::{DeviceInfo, FileSystem};
use super::signature;
use super::units::{SECTOR, ZONE};
use crate::runtime::{Buffer, Direction, SharedBuffer, run_blocking};

/// More than the flushes that can be in flight at once, which is a few for each core and one for each index.
const MAX_FLUSHES: usize = 4096;

/// A handle to one open drive, which every core may use. Offsets and lengths are in bytes, and must be
/// multiples of a sector.
#[derive(Clone)]
pub struct Device {
    backend: Arc<Backend>,
    /// Set when a flush fails. Nobody knows what the drive holds after that, so it takes no more writes.
    failed: Arc<AtomicBool>,
    flush_order: Arc<FlushOrder>,
}

impl Device {
    pub fn new(backend: Backend) -> Self {
        Self {
            backend: Arc::new(backend),
            failed: Arc::default(),
            flush_order: Arc::new(FlushOrder::new(MAX_FLUSHES)),
        }
    }

    pub fn info(&self) -> DeviceInfo {
        self.backend.info()
    }

    /// `None` unless the drive is a file on a file system that reports its size.
    pub fn file_system(&self) -> Option<FileSystem> {
        self.backend.file_system()
    }

    /// The size of the device, or the current length of the file. Nothing has been written or provisioned
    /// past it.
    pub fn size(&self) -> Result<u64, Fault> {
        self.backend.size().map_err(|error| Fault::from_io("read the drive's size", &error))
    }

    /// Reads from `offset` into `range` of the buffer.
    pub async fn read(&self, offset: u64, buffer: &SharedBuffer, range: Range<usize>) -> Result<(), Fault> {
        assert_aligned(offset, &range);
        let read = self.backend.transfer(Direction::Read, offset, buffer, range).await;
        read.map_err(|error| Fault::from_io(format_args!("read at offset {offset}"), &error))
    }

    /// Writes `range` of the buffer at `offset`. A power cut may lose or tear the bytes until a flush, begun
    /// after this write has ended, has succeeded.
    pub async fn write(&self, offset: u64, buffer: &SharedBuffer, range: Range<usize>) -> Result<(), Fault> {
        assert_aligned(offset, &range);
        self.ensure_working()?;
        let written = self.backend.transfer(Direction::Write, offset, buffer, range).await;
        written.map_err(|error| match Fault::from_io(format_args!("write at offset {offset}"), &error) {
            // The kernel reports a write past the end of a device as a lack of space.
            Fault::Full if self.is_gone() => Fault::Io("it has gone away".into()),
            fault => fault,
        })
    }

    /// Whether the drive has gone away: its device has been removed or has shrunk, or its file has been
    /// deleted, so that all its data will be lost when the process ends.
    pub fn is_gone(&self) -> bool {
        self.backend.is_gone()
    }

    /// A new handle to the same drive, which takes writes even if a flush has failed. This handle stays
    /// failed. Nothing that was written through it and not flushed may be relied on.
    pub async fn renew(&self) -> Result<Self, Fault> {
        let renewed = Self { failed: Arc::default(), ..self.clone() };
        if self.file_system().is_some() {
            let backend = self.backend.clone();
            let dropped = run_blocking((), move || backend.drop_cache()).await;
            dropped.map_err(|error| Fault::from_io("flush the drive's file", &error))?;
        }
        Ok(renewed)
    }

    /// Makes every completed write durable. Once one flush has failed, every later one fails too.
    pub async fn flush(&self) -> Result<(), Fault> {
        self.ensure_working()?;
        self.flush_order.run(self.flush_backend()).await;
        self.ensure_working()
    }

    async fn flush_backend(&self) {
        if let Err(error) = self.backend.flush().await {
            tracing::error!("cannot flush a drive, so it takes no more writes: {error}");
            self.failed.store(true, Ordering::SeqCst);
        }
    }

    /// Makes sure that writes to the range can't fail for lack of space. In a file, this allocates the range.
    pub async fn provision(&self, offset: u64, len: u64) -> Result<(), Fault> {
        let provisioned = self.backend.provision(offset, len).await;
        provisioned.map_err(|error| Fault::from_io("allocate space in the drive's file", &error))
    }

    /// Tells the file system or the device that the range is unused. It may read as anything afterwards, and
    /// must be provisioned before it is written again.
    pub async fn discard(&self, offset: u64, len: u64) -> Result<(), Fault> {
        self.ensure_working()?;
        let discarded = self.backend.discard(offset, len).await;
        discarded.map_err(|error| Fault::from_io(format_args!("discard at offset {offset}"), &error))
    }

    /// Fails if a flush has ever failed.
    pub fn ensure_working(&self) -> Result<(), Fault> {
        if self.failed.load(Ordering::SeqCst) {
            return Err(Fault::Io("it has failed a flush".into()));
        }
        Ok(())
    }

    pub async fn read_bytes(&self, offset: u64, len: usize) -> Result<Buffer, Fault> {
        let mut buffer = Buffer::new(len);
        buffer.set_len(len);
        let buffer = SharedBuffer::new(buffer);
        self.read(offset, &buffer, 0..len).await?;
        Ok(buffer.into_buffer())
    }

    /// Writes `sector` at each offset. Each copy is flushed before the next is written, so a power cut tears
    /// at most one.
    pub async fn write_sector_copies(
        &self,
        offsets: impl IntoIterator<Item = u64>,
        sector: &[u8],
    ) -> Result<(), Fault> {
        assert!(sector.len() <= SECTOR);
        for offset in offsets {
            self.write(offset, &SharedBuffer::new(Buffer::padded(sector)), 0..SECTOR).await?;
            self.flush().await?;
        }
        Ok(())
    }

    /// Describes the data on the drive, such as "an XFS file system", or returns `None` if the drive is
    /// blank.
    ///
    /// Only the first and last zone are examined, since partition tables, file systems and volume managers
    /// put their marks there. Of a file, only the first zone is.
    pub async fn identify_content(&self) -> Result<Option<&'static str>, Fault> {
        let size = self.size()?;
        if size < ZONE as u64 {
            return Ok((size > 0 && !self.info().is_device).then_some("other data"));
        }
        let head = self.read_bytes(0, ZONE).await?;
        let is_blank = match self.info().is_device {
            true => {
                signature::is_blank(&head)
                    && signature::is_blank(&self.read_bytes(size - ZONE as u64, ZONE).await?)
            }
            false => head.iter().all(|&byte| byte == 0),
        };
        Ok((!is_blank).then(|| signature::name(&head).unwrap_or("other data")))
    }

    /// Describes what has been put on a device since it was a Penstock drive. A new file system, for example,
    /// may have left a superblock intact.
    ///
    /// The first `own_len` bytes are known to be ours, and are ignored: they could match a short signature by
    /// chance.
    pub async fn foreign_signature(&self, own_len: usize) -> Option<&'static str> {
        let mut head =
            self.info().is_device.then(|| self.read_bytes(0, signature::SEARCH_LEN))?.await.ok()?;
        head[..own_len].fill(0);
        signature::name(&head)
    }

    /// Makes a device blank by zeroing its first and last zone. The data between them may stay readable. The
    /// device must be at least one zone long.
    pub async fn erase(&self) -> Result<(), Fault> {
        let size = self.size()?;
        // The discard only tells the drive that it may reuse its flash, so a failure does not matter.
        let _ = self.discard(0, size).await;
        let mut zeros = Buffer::from_heap(ZONE);
        zeros.set_len(ZONE);
        let zeros = SharedBuffer::new(zeros);
        for offset in [0, size - ZONE as u64] {
            self.write(offset, &zeros, 0..ZONE).await?;
        }
        let erased = self.backend.erase_tail(&zeros).await;
        erased.map_err(|error| Fault::from_io("write the last sectors", &error))?;
        self.flush().await?;
        self.backend.forget_partitions();
        Ok(())
    }
}

fn assert_aligned(offset: u64, range: &Range<usize>) {
    assert!((offset | (range.start | range.end) as u64).is_multiple_of(SECTOR as u64));
}
