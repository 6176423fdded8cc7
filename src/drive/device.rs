//! The one interface that every kind of drive has.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::flush_order::FlushOrder;
use super::{Backend, DeviceInfo, Fault, FileSystem, SECTOR};
use crate::runtime::{Direction, SharedBuffer};

/// A handle that every core may use. Offsets and lengths are whole sectors.
#[derive(Clone)]
pub struct Device {
    pub(super) medium: Arc<Backend>,
    /// After a failed flush nobody knows what the drive holds, so it takes no more writes.
    failed: Arc<AtomicBool>,
    flush_order: Arc<FlushOrder>,
}

impl Device {
    pub fn new(medium: Backend) -> Self {
        Self { medium: Arc::new(medium), failed: Arc::default(), flush_order: Arc::default() }
    }

    pub fn info(&self) -> DeviceInfo {
        self.medium.info()
    }

    pub fn file_system(&self) -> Option<FileSystem> {
        self.medium.file_system()
    }

    /// The offset past which nothing has been written or provisioned.
    pub fn size(&self) -> Result<u64, Fault> {
        self.medium.size().map_err(|error| Fault::from_io("read the drive's size", &error))
    }

    /// Fills that range of the buffer.
    pub async fn read(&self, offset: u64, buffer: &SharedBuffer, range: Range<usize>) -> Result<(), Fault> {
        assert_aligned(offset, &range);
        let read = self.medium.transfer(Direction::Read, offset, buffer, range).await;
        read.map_err(|error| Fault::from_io(format_args!("read at offset {offset}"), &error))
    }

    /// The bytes may be lost or torn until a flush that begins after this has ended.
    pub async fn write(&self, offset: u64, buffer: &SharedBuffer, range: Range<usize>) -> Result<(), Fault> {
        assert_aligned(offset, &range);
        self.ensure_working()?;
        let written = self.medium.transfer(Direction::Write, offset, buffer, range).await;
        written.map_err(|error| Fault::from_io(format_args!("write at offset {offset}"), &error))
    }

    /// Whether its file has been deleted, so that what is written to it ends with the process.
    pub fn is_unlinked(&self) -> bool {
        self.medium.is_unlinked()
    }

    pub async fn flush(&self) -> Result<(), Fault> {
        self.ensure_working()?;
        self.flush_order.run(self.flush_medium()).await;
        self.ensure_working()
    }

    async fn flush_medium(&self) {
        if let Err(error) = self.medium.flush().await {
            tracing::error!("cannot flush a drive, so it takes no more writes: {error}");
            self.failed.store(true, Ordering::SeqCst);
        }
    }

    /// Makes sure that writes to the range won't run out of room.
    pub async fn provision(&self, offset: u64, len: u64) -> Result<(), Fault> {
        let provisioned = self.medium.provision(offset, len).await;
        provisioned.map_err(|error| Fault::from_io("allocate space in the drive's file", &error))
    }

    /// Gives the range back to whatever lies under the drive. It may then hold anything.
    pub async fn discard(&self, offset: u64, len: u64) -> Result<(), Fault> {
        self.ensure_working()?;
        let discarded = self.medium.discard(offset, len).await;
        discarded.map_err(|error| Fault::from_io(format_args!("discard at offset {offset}"), &error))
    }

    pub(super) fn ensure_working(&self) -> Result<(), Fault> {
        if self.failed.load(Ordering::SeqCst) {
            return Err(Fault::Io("it has failed a flush; check it, then restart the node".into()));
        }
        Ok(())
    }
}

fn assert_aligned(offset: u64, range: &Range<usize>) {
    assert!((offset | (range.start | range.end) as u64).is_multiple_of(SECTOR as u64));
}
