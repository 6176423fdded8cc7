//! One core's I/O on the node's drives: reads and writes by address, shared flushes, and the handling of
//! errors.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::AddAssign;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::address::{DriveId, Extent, Span};
use super::drive::Drive;
use super::flush_group::{DriveResults, FlushGroup};
use super::membership::{Health, MAX_DRIVES};
use super::shared_state::{Array, ArrayView};
use crate::device::{Device, Fault, SECTOR};
use crate::runtime::{Arena, Buffer, Histogram, SharedBuffer, clock, join_all, spawn};

/// The successful I/O of one core on one drive since the start. The histograms are of latencies.
#[derive(Clone, Default)]
pub struct IoStats {
    pub reads: Histogram,
    pub writes: Histogram,
    pub flushes: Histogram,
    pub read_bytes: u64,
    pub written_bytes: u64,
}

impl AddAssign<&Self> for IoStats {
    fn add_assign(&mut self, more: &Self) {
        self.reads += &more.reads;
        self.writes += &more.writes;
        self.flushes += &more.flushes;
        self.read_bytes += more.read_bytes;
        self.written_bytes += more.written_bytes;
    }
}

/// One core's handle to all of the node's drives.
pub struct Drives {
    array: Arc<Array>,
    /// This core's copy of the array's view, so that I/O takes no lock.
    view: RefCell<Rc<ArrayView>>,
    /// This core's operations in flight, indexed by drive id modulo the length. Two drives that share a
    /// counter only look busier than they are.
    loads: [Cell<u32>; 4 * MAX_DRIVES],
    flush_group: FlushGroup,
    stats: RefCell<BTreeMap<DriveId, IoStats>>,
}

impl Drives {
    pub fn new(array: Arc<Array>) -> Rc<Self> {
        let (view, loads) = (RefCell::new(Rc::new(array.view())), [const { Cell::new(0) }; _]);
        Rc::new(Self { array, view, loads, flush_group: FlushGroup::default(), stats: RefCell::default() })
    }

    pub fn array(&self) -> &Array {
        &self.array
    }

    /// The current configuration and drives. This takes a lock only when the epoch has changed.
    pub fn view(&self) -> Rc<ArrayView> {
        if self.view.borrow().config.epoch != self.array.epoch() {
            self.view.replace(Rc::new(self.array.view()));
        }
        self.view.borrow().clone()
    }

    /// Waits until the array's epoch is no longer `epoch`.
    pub async fn changed_since(&self, epoch: u64) {
        self.array.changed_since(epoch).await;
    }

    fn load_counter(&self, id: DriveId) -> &Cell<u32> {
        &self.loads[usize::from(id.0) % self.loads.len()]
    }

    /// How many operations this core has in flight on the drive.
    pub fn load(&self, id: DriveId) -> u32 {
        self.load_counter(id).get()
    }

    pub fn io_stats(&self) -> BTreeMap<DriveId, IoStats> {
        self.stats.borrow().clone()
    }

    fn update_stats(&self, id: DriveId, update: impl FnOnce(&mut IoStats)) {
        update(self.stats.borrow_mut().entry(id).or_default());
    }

    /// Runs `operation` on the drive's device, and counts an I/O error against the drive. Fails if the drive
    /// is not attached.
    pub async fn with_device<T>(
        &self,
        id: DriveId,
        operation: impl AsyncFnOnce(&Device) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let view = self.view();
        let drive = view.drives.get(&id).ok_or_else(|| Fault::missing(id))?;
        self.load_counter(id).update(|load| load + 1);
        let result = operation(&drive.device).await.map_err(|fault| fault.of_drive(id));
        self.load_counter(id).update(|load| load - 1);
        if let Err(fault @ Fault::Io(_)) = &result {
            self.record_error(id, drive, fault);
        }
        result
    }

    /// Counts the error. After too many, or after a failed flush, fails the drive in the background.
    fn record_error(&self, id: DriveId, drive: &Arc<Drive>, fault: &Fault) {
        let is_broken = drive.errors.record_error() || drive.device.ensure_working().is_err();
        let can_be_failed = self.array.has_started() && self.view().membership().is_working(id);
        if is_broken && can_be_failed && !drive.is_failing.swap(true, SeqCst) {
            let (array, drive, fault) = (self.array.clone(), drive.clone(), fault.clone());
            spawn(async move {
                // This is refused for the last mirror, which stays in use. Requests then get its errors.
                let _ = array.fail_drive(id, Health::Failed, &fault).await;
                drive.is_failing.store(false, SeqCst);
            });
        }
    }

    /// Counts a block that was read from the drive and failed its checksum.
    pub fn record_bad_block(&self, id: DriveId) {
        if let Some(drive) = self.view().drives.get(&id) {
            drive.errors.record_bad_block();
        }
    }

    /// Reads the extent into `buffer`, starting at position `at` of the buffer.
    pub async fn read(&self, extent: Extent, buffer: &SharedBuffer, at: usize) -> Result<(), Fault> {
        let (range, began) = (at..at + extent.len(), clock::now());
        self.with_device(extent.drive, async |device| device.read(extent.offset, buffer, range).await)
            .await?;
        self.update_stats(extent.drive, |stats| {
            stats.reads.add(clock::now().since(began));
            stats.read_bytes += u64::from(extent.len);
        });
        Ok(())
    }

    /// Writes the extent from `buffer`, starting at position `at` of the buffer. This does not flush.
    pub async fn write(&self, extent: Extent, buffer: &SharedBuffer, at: usize) -> Result<(), Fault> {
        let (range, began) = (at..at + extent.len(), clock::now());
        self.with_device(extent.drive, async |device| device.write(extent.offset, buffer, range).await)
            .await?;
        self.update_stats(extent.drive, |stats| {
            stats.writes.add(clock::now().since(began));
            stats.written_bytes += u64::from(extent.len);
        });
        Ok(())
    }

    /// Reads the extent into a new buffer.
    pub async fn read_extent(&self, extent: Extent) -> Result<Buffer, Fault> {
        let mut buffer = Buffer::new(extent.len());
        buffer.set_len(extent.len());
        let buffer = SharedBuffer::new(buffer);
        self.read(extent, &buffer, 0).await?;
        Ok(buffer.into_buffer())
    }

    /// Reads `len` bytes of the span from `start` on. Neither needs to be aligned.
    pub async fn read_span(&self, span: &Span, start: usize, len: usize) -> Result<Vec<u8>, Fault> {
        let end = start + len;
        let mut bytes = Vec::with_capacity(len);
        let mut position = start - start % SECTOR;
        for piece in arena_sized_pieces(span, position, end.next_multiple_of(SECTOR) - position) {
            let buffer = self.read_extent(piece).await?;
            bytes
                .extend_from_slice(&buffer[start.saturating_sub(position)..buffer.len().min(end - position)]);
            position += buffer.len();
        }
        Ok(bytes)
    }

    /// Writes `bytes` into the span at `start`, which must be aligned, and pads the last sector with zeros.
    pub async fn write_span(&self, span: &Span, start: usize, mut bytes: &[u8]) -> Result<(), Fault> {
        for piece in arena_sized_pieces(span, start, bytes.len().next_multiple_of(SECTOR)) {
            let (now, later) = bytes.split_at(piece.len().min(bytes.len()));
            self.write(piece, &SharedBuffer::new(Buffer::padded(now)), 0).await?;
            bytes = later;
        }
        Ok(())
    }

    /// Makes every completed write to those drives durable, and returns a result for each drive.
    pub async fn flush_each(&self, ids: impl IntoIterator<Item = DriveId>) -> DriveResults {
        self.write_and_flush(async { ids.into_iter().map(|id| (id, Ok(()))).collect() }).await
    }

    /// Like `flush_each`, but fails if any of the drives does.
    pub async fn flush(&self, ids: impl IntoIterator<Item = DriveId>) -> Result<(), Fault> {
        self.flush_each(ids).await.into_iter().try_for_each(|(_, flushed)| flushed)
    }

    /// Runs `write` in the core's next flush round, and then flushes the drives on which it succeeded. The
    /// whole round waits for `write`, so `write` must wait for nothing but the drives.
    pub async fn write_and_flush(&self, write: impl Future<Output = DriveResults>) -> DriveResults {
        let flush_all = async |ids: Vec<DriveId>| {
            // The results can be ignored: a device remembers a failed flush, and each member checks that
            // below.
            join_all(ids.into_iter().map(|id| self.flush_now(id))).await;
        };
        let mut results = self.flush_group.join(write, flush_all).await;
        let view = self.view();
        for (id, result) in results.iter_mut().filter(|(_, result)| result.is_ok()) {
            *result = match view.drives.get(id) {
                Some(drive) => drive.device.ensure_working().map_err(|fault| fault.of_drive(*id)),
                None => Err(Fault::missing(*id)),
            };
        }
        results
    }

    async fn flush_now(&self, id: DriveId) {
        let began = clock::now();
        if self.with_device(id, Device::flush).await.is_ok() {
            self.update_stats(id, |stats| stats.flushes.add(clock::now().since(began)));
        }
    }

    /// Fails each drive whose result is an error. This is for writes that every mirror must have: they may be
    /// acknowledged once the drives that lack them are out of service. If too few drives would be left,
    /// returns the drive's error instead.
    pub async fn fail_drives_with_errors(&self, results: DriveResults) -> Result<(), Fault> {
        for (id, result) in results {
            if let Err(fault) = result {
                Box::pin(self.array.fail_drive(id, Health::Failed, &fault)).await.map_err(|_| fault)?;
            }
        }
        Ok(())
    }
}

/// Cuts a range of `span` into extents that each fit one of the arena's buffers.
fn arena_sized_pieces(span: &Span, start: usize, len: usize) -> impl Iterator<Item = Extent> {
    span.pieces(start, len).flat_map(|piece| {
        (0..piece.len())
            .step_by(Arena::LARGE)
            .map(move |at| piece.slice(at, Arena::LARGE.min(piece.len() - at)))
    })
}
