//! One core's I/O on the node's drives: reads and writes by address, shared flushes, and the handling of
//! errors.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::AddAssign;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use smallvec::SmallVec;

use super::body_writes::BodyWrites;
use super::flush_group::FlushGroup;
use crate::array::activity::{IoClass, Responsiveness};
use crate::array::address::{DriveId, Extent, Span};
use crate::array::drive::Drive;
use crate::array::io_queue::IoQueue;
use crate::array::shared_state::Array;
use crate::array::view::ArrayView;
use crate::device::{Fault, SECTOR};
use crate::runtime::{Arena, Buffer, Histogram, SharedBuffer, clock, join_all, spawn, yield_now};

/// The result of some writes, for each drive that they went to.
pub type DriveResults = SmallVec<[(DriveId, Result<(), Fault>); 2]>;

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
    pub body_writes: BodyWrites,
    array: Arc<Array>,
    /// This core's copy of the array's view, so that I/O takes no lock.
    view: RefCell<Rc<ArrayView>>,
    /// A queue for each drive of `view`.
    queues: RefCell<BTreeMap<DriveId, Rc<IoQueue>>>,
    /// A group for each of those queues.
    flush_groups: RefCell<BTreeMap<DriveId, Rc<FlushGroup>>>,
    stats: RefCell<BTreeMap<DriveId, IoStats>>,
    turns: Cell<usize>,
}

impl Drives {
    pub fn new(array: Arc<Array>) -> Rc<Self> {
        let (view, (queues, flush_groups, stats)) = (RefCell::new(Rc::new(array.view())), Default::default());
        let drives = Self {
            body_writes: BodyWrites::default(),
            array,
            view,
            queues,
            flush_groups,
            stats,
            turns: Cell::new(0),
        };
        drives.refresh();
        Rc::new(drives)
    }

    /// Copies the array's view. A drive that was attached before keeps its queue.
    #[cold]
    fn refresh(&self) {
        let (view, mut queues) = (self.array.view(), self.queues.borrow_mut());
        queues.retain(|id, queue| view.drives.get(id).is_some_and(|drive| Arc::ptr_eq(drive, &queue.drive)));
        let mut flush_groups = self.flush_groups.borrow_mut();
        flush_groups.retain(|id, _| queues.contains_key(id));
        for (&id, drive) in &view.drives {
            flush_groups.entry(id).or_default();
            queues.entry(id).or_insert_with(|| IoQueue::new(drive.clone()));
        }
        self.view.replace(Rc::new(view));
    }

    #[inline]
    fn refresh_if_stale(&self) {
        if self.view.borrow().config.epoch != self.array.epoch() {
            self.refresh();
        }
    }

    pub fn array(&self) -> &Array {
        &self.array
    }

    /// The current configuration and drives. This takes a lock only when the epoch has changed.
    pub fn view(&self) -> Rc<ArrayView> {
        self.refresh_if_stale();
        self.view.borrow().clone()
    }

    /// Waits until the array's epoch is no longer `epoch`.
    pub async fn changed_since(&self, epoch: u64) {
        self.array.changed_since(epoch).await;
    }

    fn queue(&self, id: DriveId) -> Result<Rc<IoQueue>, Fault> {
        self.refresh_if_stale();
        self.queues.borrow().get(&id).cloned().ok_or_else(|| Fault::missing(id))
    }

    /// How many operations this core has in flight on the drive.
    pub fn load(&self, id: DriveId) -> u32 {
        self.queues.borrow().get(&id).map_or(0, |queue| queue.load())
    }

    /// A number by which to choose among copies. It is scrambled, so that no pattern of reads always gets the
    /// same copy.
    pub fn next_turn(&self) -> usize {
        self.turns.replace(self.turns.get() + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40
    }

    /// Whether reads should go to another drive if they can: this one has been found slow or hung, or has yet
    /// to answer a read that another drive has overtaken.
    pub fn is_lagging(&self, id: DriveId) -> bool {
        self.queues.borrow().get(&id).is_some_and(|queue| {
            queue.has_abandoned_reads() || queue.drive.activity.responsiveness() != Responsiveness::Normal
        })
    }

    /// Whether the drive is likely to answer a read in far less time than another read has `waited`. If all
    /// drives are overloaded alike none is, and a second read would only add to the load.
    pub fn could_overtake(&self, id: DriveId, waited: Duration) -> bool {
        self.queue(id).is_ok_and(|queue| !queue.has_abandoned_reads() && queue.read_latency() < waited / 4)
    }

    pub fn io_stats(&self) -> BTreeMap<DriveId, IoStats> {
        self.stats.borrow().clone()
    }

    fn update_stats(&self, id: DriveId, update: impl FnOnce(&mut IoStats)) {
        update(self.stats.borrow_mut().entry(id).or_default());
    }

    /// Runs an operation that reads or writes a drive's header. Fails if the drive is not
    /// attached. If the drive stalls, the operation continues in the background.
    pub async fn with_drive<T: 'static, F: Future<Output = Result<T, Fault>> + 'static>(
        &self,
        id: DriveId,
        operation: impl FnOnce(Arc<Drive>) -> F,
    ) -> Result<T, Fault> {
        let queue = self.queue(id)?;
        self.check(id, &queue, queue.run(IoClass::Other, || operation(queue.drive.clone())).await)
    }

    /// Makes the owner of the zone's region durable. That must come before any write to a zone that has been
    /// leased.
    pub async fn record_owner(&self, id: DriveId, zone: u32) -> Result<(), Fault> {
        let free_zones = self.queue(id)?.drive.free_zones.clone();
        let region = zone / free_zones.regions.region_zones();
        if free_zones.owner_table.is_recorded(&free_zones.regions, region) {
            return Ok(());
        }
        let record = |drive: Arc<Drive>| async move {
            drive.free_zones.owner_table.record(&drive.free_zones.regions, &drive.device, region).await
        };
        self.prepare_space(id, record).await
    }

    /// Makes sure that writes to the range can't fail for lack of space.
    pub async fn provision(&self, id: DriveId, offset: u64, len: u64) -> Result<(), Fault> {
        self.prepare_space(id, move |drive| async move { drive.device.provision(offset, len).await }).await
    }

    /// Runs an operation without which new space can't be written. A drive that fails it twice is taken out
    /// of service, as after two failed writes, so that the next allocation avoids it.
    async fn prepare_space<F: Future<Output = Result<(), Fault>> + 'static>(
        &self,
        id: DriveId,
        operation: impl Fn(Arc<Drive>) -> F,
    ) -> Result<(), Fault> {
        let mut result = self.with_drive(id, &operation).await;
        if matches!(result, Err(Fault::Io(_))) {
            result = self.with_drive(id, &operation).await;
        }
        if let Err(fault @ Fault::Io(_)) = &result {
            let _ = Box::pin(self.array.fail_drive(id, fault)).await;
        }
        result
    }

    /// Discards a range. A failure doesn't count against the drive, since the space can be used either way.
    pub async fn discard(&self, id: DriveId, offset: u64, len: u64) -> Result<(), Fault> {
        let queue = self.queue(id)?;
        let device = queue.drive.device.clone();
        let discarded = queue.run(IoClass::Other, || async move { device.discard(offset, len).await });
        discarded.await.map_err(|fault| fault.of_drive(id))
    }

    /// Names the drive in an operation's fault, and counts an I/O error against it.
    #[inline]
    fn check<T>(&self, id: DriveId, queue: &IoQueue, result: Result<T, Fault>) -> Result<T, Fault> {
        result.map_err(|fault| {
            let fault = fault.of_drive(id);
            if matches!(fault, Fault::Io(_)) {
                self.record_error(id, &queue.drive, &fault);
            }
            fault
        })
    }

    /// Counts the error. After too many, or after a failed flush, fails the drive in the background.
    fn record_error(&self, id: DriveId, drive: &Arc<Drive>, fault: &Fault) {
        let is_broken = drive.errors.record_error() || drive.device.ensure_working().is_err();
        let can_be_failed = self.array.has_started() && self.view().membership().is_working(id);
        if is_broken && can_be_failed && !drive.is_failing.swap(true, SeqCst) {
            let (array, drive, fault) = (self.array.clone(), drive.clone(), fault.clone());
            spawn(async move {
                // This is refused for the last mirror, which stays in use. Requests then get its errors.
                let _ = array.fail_drive(id, &fault).await;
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

    /// Reads the extent into `buffer`, starting at position `at` of the buffer. The future may be dropped.
    pub async fn read(&self, extent: Extent, buffer: &SharedBuffer, at: usize) -> Result<(), Fault> {
        let (queue, began) = (self.queue(extent.drive)?, clock::now());
        let (own, buffer) = (queue.clone(), buffer.clone());
        let read =
            || async move { own.drive.device.read(extent.offset, &buffer, at..at + extent.len()).await };
        self.check(extent.drive, &queue, queue.run(IoClass::Read, read).await)?;
        queue.record_read_latency(clock::now().since(began));
        self.update_stats(extent.drive, |stats| {
            stats.reads.add(clock::now().since(began));
            stats.read_bytes += u64::from(extent.len);
        });
        Ok(())
    }

    /// Writes the extent from `buffer`, starting at position `at` of the buffer. This does not flush.
    pub async fn write(&self, extent: Extent, buffer: &SharedBuffer, at: usize) -> Result<(), Fault> {
        let (queue, began) = (self.queue(extent.drive)?, clock::now());
        let (own, buffer) = (queue.clone(), buffer.clone());
        let write =
            || async move { own.drive.device.write(extent.offset, &buffer, at..at + extent.len()).await };
        self.check(extent.drive, &queue, queue.run(IoClass::Write, write).await)?;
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
        let flush = async |id| {
            self.wait_for_next_round([id]).await;
            // Count as writing for a moment. Otherwise the first to join would flush at once, without the
            // others.
            let gather = async {
                yield_now().await;
                Ok(())
            };
            (id, self.write_and_flush(id, gather).await)
        };
        let mut ids = Vec::from_iter(ids);
        ids.sort_unstable();
        ids.dedup();
        join_all(ids.into_iter().map(&flush)).await.into()
    }

    /// Like `flush_each`, but fails if any of the drives does.
    pub async fn flush(&self, ids: impl IntoIterator<Item = DriveId>) -> Result<(), Fault> {
        self.flush_each(ids).await.into_iter().try_for_each(|(_, flushed)| flushed)
    }

    fn flush_group(&self, id: DriveId) -> Option<Rc<FlushGroup>> {
        self.flush_groups.borrow().get(&id).cloned()
    }

    /// Waits for the flush rounds that are in progress on those drives. Call this before
    /// [`Self::write_and_flush`], and only then decide what to write, so that it includes as much as
    /// possible.
    pub async fn wait_for_next_round(&self, ids: impl IntoIterator<Item = DriveId>) {
        let groups = ids.into_iter().filter_map(|id| self.flush_group(id));
        for (round, group) in SmallVec::<[_; 3]>::from_iter(groups.map(|group| (group.round(), group))) {
            group.wait_until_ended(round).await;
        }
        // Let the tasks that the last round woke join too, such as those that now commit the data that it
        // wrote.
        yield_now().await;
    }

    /// Runs `write`, and then flushes the drive. The core's other durable writes to that drive wait for
    /// `write`, so it must wait for nothing but this drive.
    pub async fn write_and_flush(
        &self,
        id: DriveId,
        write: impl Future<Output = Result<(), Fault>>,
    ) -> Result<(), Fault> {
        // If the drive is opened anew meanwhile, only a flush through the old handle can vouch for the write.
        let (queue, group) = (self.queue(id)?, self.flush_group(id).ok_or_else(|| Fault::missing(id))?);
        group.join(write, async || self.flush_now(id, &queue).await).await
    }

    async fn flush_now(&self, id: DriveId, queue: &Rc<IoQueue>) -> Result<(), Fault> {
        let began = clock::now();
        let own = queue.clone();
        self.check(
            id,
            queue,
            queue.run(IoClass::Write, || async move { own.drive.device.flush().await }).await,
        )?;
        self.update_stats(id, |stats| stats.flushes.add(clock::now().since(began)));
        Ok(())
    }

    /// Waits until every drive that takes no more writes is out of service, unless it can't be spared.
    pub async fn fail_unwritable_drives(&self) {
        let view = self.view();
        for (&id, drive) in view.drives.iter().filter(|(id, _)| view.membership().is_working(**id)) {
            if let Err(fault) = drive.ensure_writable() {
                let _ = self.array.fail_drive(id, &fault).await;
            }
        }
    }

    /// Fails each drive whose result is an error. This is for writes that every mirror must have: they may be
    /// acknowledged once the drives that lack them are out of service. If too few drives would be left,
    /// returns the drive's error instead.
    pub async fn fail_drives_with_errors(&self, results: DriveResults) -> Result<(), Fault> {
        for (id, result) in results {
            if let Err(fault) = result {
                Box::pin(self.array.fail_drive(id, &fault)).await.map_err(|_| fault)?;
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
