//! [`Shard`]: the state of one shard, and the few operations on which all the others are built.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::bucket_fence::{FenceGuard, Fences};
use super::change::Change;
use super::error::StoreError;
use super::gc_queue::GcQueue;
use super::io_scheduler::IoScheduler;
use super::job_state::{HealthCountCache, IlmQueueState, JobProgress, Outbox, RepairQueue, RoomProgress};
use super::key_locks::{KeyGuard, KeyLocks};
use super::pins::Pins;
use super::placement_planner::Planner;
use super::quota_accounts::{QuotaAccounts, QuotaShares};
use super::small_writes::SmallWrites;
use crate::array::{Drives, Extent};
use crate::catalog::{BucketId, Catalog};
use crate::chunk::ChunkAllocation;
use crate::device::Fault;
use crate::index::{Cursor, Index, row};
use crate::placement::Scheme;
use crate::runtime::{Semaphore, Signal};
use crate::schema::keys::DataRow;
use crate::schema::{BLOCK, Chunk, DataId, ObjectName, RemoteCounter, ShardId};
use crate::space::Headroom;

/// What the shards of one core share.
pub struct ShardContext {
    pub catalog: Rc<Catalog>,
    pub drives: Rc<Drives>,
    pub planner: Rc<Planner>,
    pub io_scheduler: Rc<IoScheduler>,
    /// Limits how many reads rebuild blocks from parity at once, since each needs extra buffers.
    pub rebuilds: Semaphore,
    /// Limits how many chunks are rewritten in another scheme at once, since each keeps buffers for its
    /// parity.
    pub reencodings: Semaphore,
    /// Limits the changes of tags, locks and access times. Each holds a whole head, however small its request.
    pub metadata_updates: Semaphore,
    /// Wakes the jobs when a shard has new ILM entries, repair requests or outbox queues.
    pub has_work: Rc<Signal>,
    pub quota_accounts: QuotaAccounts,
}

/// The owner of the keys that hash to it, with their index and their space. It lives on one core.
///
/// Its methods read rows, commit a [`Change`], lock a key, pin data and allocate space. They know nothing of
/// versions, uploads or jobs.
pub struct Shard {
    pub(super) id: ShardId,
    pub index: Rc<Index>,

    // Copies of the core's `ShardContext`.
    pub(super) catalog: Rc<Catalog>,
    pub(super) drives: Rc<Drives>,
    pub(super) planner: Rc<Planner>,
    pub(super) io_scheduler: Rc<IoScheduler>,
    pub(super) rebuilds: Semaphore,
    pub(super) reencodings: Semaphore,
    pub(super) metadata_updates: Semaphore,
    pub(super) has_work: Rc<Signal>,
    pub(super) quota_accounts: QuotaAccounts,

    // For the background jobs.
    pub ilm_queue: IlmQueueState,
    /// Indexed by [`JobKind`](crate::schema::JobKind).
    pub(super) progress: [RefCell<JobProgress>; 2],
    pub(super) health: HealthCountCache,
    pub repairs: RepairQueue,
    pub room: RefCell<RoomProgress>,
    pub outbox: Outbox,

    ids_made: Cell<u64>,
    key_locks: KeyLocks,
    pub(super) fences: Fences,
    pub(super) pins: Pins,
    pub(super) small_writes: Rc<SmallWrites>,
    pub(super) gc_queue: GcQueue,
    pub(super) quota_shares: QuotaShares,
}

/// A request to a shard, as a plain value that can be sent to the shard's core. Once it has begun to run, it
/// must be awaited to its end.
pub trait ShardCommand {
    type Output;
    /// Whether the command may have to wait for the log, for a key lock, for space or at a fence.
    const WRITES: bool = false;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output;
}

impl Shard {
    pub(super) fn new(id: ShardId, index: Rc<Index>, context: &ShardContext) -> Self {
        let outbox = Outbox::new(context.has_work.clone());
        // The queues are found by their counters, since a remote that has left the catalog may still have
        // entries.
        for remote in index.counters().iter().filter_map(|(counter, _)| RemoteCounter::remote_of(counter)) {
            outbox.queue(remote);
        }
        Self {
            id,
            index,
            catalog: context.catalog.clone(),
            drives: context.drives.clone(),
            planner: context.planner.clone(),
            io_scheduler: context.io_scheduler.clone(),
            rebuilds: context.rebuilds.clone(),
            reencodings: context.reencodings.clone(),
            metadata_updates: context.metadata_updates.clone(),
            has_work: context.has_work.clone(),
            quota_accounts: context.quota_accounts.clone(),
            ilm_queue: IlmQueueState::new(),
            progress: Default::default(),
            health: HealthCountCache::default(),
            repairs: RepairQueue::new(),
            room: RefCell::default(),
            outbox,
            ids_made: Cell::new(0),
            key_locks: KeyLocks::default(),
            fences: Fences::default(),
            pins: Pins::default(),
            small_writes: SmallWrites::new(context.drives.clone()),
            gc_queue: GcQueue::new(),
            quota_shares: QuotaShares::default(),
        }
    }

    /// Makes an id that is greater than all that this shard has made before. It is unique in the whole node,
    /// since clients see it as an upload's id.
    pub(super) fn new_id(&self) -> DataId {
        let count = self.ids_made.replace(self.ids_made.get() + 1);
        DataId {
            boot: self.catalog.snapshot().start_count(),
            serial: count << DataId::SHARD_BITS | u64::from(self.id.0),
        }
    }

    /// Reads and decodes one row.
    pub(super) async fn get<T: DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>, Fault> {
        self.index.get(key).await?.map(|value| row::decode(&value)).transpose()
    }

    pub(super) async fn contains(&self, key: &[u8]) -> Result<bool, Fault> {
        Ok(self.index.get(key).await?.is_some())
    }

    /// Opens a cursor on the rows from `from` up to, but not including, `end`.
    pub(super) fn scan<'a>(
        &'a self,
        from: &[u8],
        end: &[u8],
    ) -> impl Future<Output = Result<Cursor<'a>, Fault>> {
        self.index.scan(from, end)
    }

    /// Makes `change` durable and visible as one record, and then tells the parts of the shard that it
    /// concerns.
    pub(super) async fn commit(&self, mut change: Change) -> Result<(), Fault> {
        if let Some((_, extent)) =
            change.used.iter().find(|&&(data, extent)| self.pins.is_distrusted(data, extent))
        {
            return Err(Fault::Io("it was opened anew during the write".into()).of_drive(extent.drive));
        }
        // Outbox entries get their ids only now, so that they appear in the index in the order of their ids.
        let remotes = change.write_queue_entries(|| self.new_id());
        let result = self.index.commit(change.batch).await;
        // If the index has failed, the record may be on the drive, so the space that it uses must not be
        // reused.
        if result.is_ok() || (result != Err(Fault::Full) && self.index.ensure_working().is_err()) {
            change.used.iter().for_each(|&(data, extent)| self.pins.cancel_release(data, extent));
        }
        result?;
        change.counted_buckets.into_iter().for_each(|bucket| self.update_quota_share(bucket));
        change.freed.into_iter().for_each(|(data, extent)| self.release_when_unpinned(data, extent));
        change.garbage.into_iter().for_each(|data| self.gc_queue.push(data));
        remotes.into_iter().for_each(|remote| self.outbox.announce_entry(remote));
        if change.has_ilm_entries && !self.ilm_queue.has_unread_entries.replace(true) {
            self.has_work.notify();
        }
        Ok(())
    }

    pub(super) fn update_quota_share(&self, bucket: BucketId) {
        self.quota_shares
            .update(bucket, &self.index.counters(), || self.catalog.snapshot().bucket_owner(bucket));
    }

    /// Commits `change` and leaves it empty, if it has more than `bytes`. This splits long work into bounded
    /// records.
    pub(super) async fn commit_if_longer(&self, change: &mut Change, bytes: usize) -> Result<(), Fault> {
        if change.batch.len() <= bytes {
            return Ok(());
        }
        self.commit(std::mem::take(change)).await
    }

    /// Commits a single row. It takes no key lock, and does not pass any bucket's fence.
    pub(super) async fn put(&self, key: &[u8], value: &impl Serialize) -> Result<(), Fault> {
        let mut change = Change::default();
        change.put(key, value);
        self.commit(change).await
    }

    /// Waits for the sole right to change a key's versions and uploads. It lasts until the guards are
    /// dropped.
    pub(super) async fn lock_key(
        &self,
        name: &ObjectName,
    ) -> Result<(KeyGuard<'_>, FenceGuard<'_>), StoreError> {
        let key_guard = self.key_locks.lock(name).await;
        Ok((key_guard, self.enter_bucket(name.bucket).await?))
    }

    /// Waits at the bucket's fence, and then keeps the bucket from being deleted until the guard is dropped.
    pub(super) async fn enter_bucket(&self, bucket: BucketId) -> Result<FenceGuard<'_>, StoreError> {
        self.fences.wait_until_lowered(bucket).await;
        self.index.ensure_working()?;
        if !self.catalog.snapshot().has_bucket(bucket) {
            return Err(StoreError::NoSuchBucket);
        }
        Ok(self.fences.enter(bucket)?)
    }

    /// Keeps the data's space from being reused until [`Self::unpin`] has been called as often.
    pub fn pin(&self, data: DataId) {
        self.pins.add(data);
    }

    pub fn unpin(&self, data: DataId) {
        if let Some(last) = self.pins.remove(data) {
            last.unowned.iter().for_each(|&extent| self.index.space().release(extent));
            if last.needs_gc {
                self.gc_queue.push(data);
            }
        }
    }

    pub fn is_pinned(&self, data: DataId) -> bool {
        self.pins.is_pinned(data)
    }

    /// Pins the data until the guard is dropped.
    pub(super) fn pin_guard(&self, data: DataId) -> PinGuard<'_> {
        self.pin(data);
        PinGuard { shard: self, data }
    }

    /// Gives `extent`, which no record points at, back to the allocator as soon as `data` is not pinned.
    ///
    /// Writers call this for all the space that they allocate, so that a failed write leaks nothing. A commit
    /// that marks the space as used cancels the release.
    pub(super) fn release_when_unpinned(&self, data: DataId, extent: Extent) {
        if !self.pins.defer_release(data, extent) {
            self.index.space().release(extent);
        }
    }

    /// Allocates the columns of one chunk of `bytes`. Unless `whole` is set, the chunk may turn out shorter,
    /// by whole stripes: a column must fit in one zone, and the free space may be fragmented.
    pub(super) async fn allocate(
        &self,
        scheme: Scheme,
        bytes: usize,
        whole: bool,
        headroom: Headroom,
    ) -> Result<ChunkAllocation, Fault> {
        let width = usize::from(scheme.data);
        let wanted = bytes.min(bytes.div_ceil(width * BLOCK) * BLOCK);
        let columns = self
            .index
            .space()
            .allocate(scheme.drives(), wanted, if whole { wanted } else { BLOCK }, &[], headroom)
            .await?;
        let bytes = if columns[0].len() >= wanted { bytes } else { columns[0].len() * width };
        let mut allocation = ChunkAllocation { data_columns: scheme.data, columns, bytes };
        if width > 1 && !bytes.is_multiple_of(width * BLOCK) {
            self.fit_to_last_stripe(&mut allocation);
        }
        Ok(allocation)
    }

    /// A last stripe that isn't full makes some columns shorter than the others. This gives the long ones to
    /// the emptiest drives, so that the drives fill evenly. It releases the ends of the short ones at once,
    /// before another allocation follows them and turns them into gaps.
    fn fit_to_last_stripe(&self, ChunkAllocation { data_columns, columns, bytes }: &mut ChunkAllocation) {
        let view = self.drives.view();
        let free =
            |extent: &Extent| view.drives.get(&extent.drive).map(|drive| drive.free_zones.free_bytes());
        columns.sort_by_cached_key(|extent| Reverse(free(extent)));
        // The first data column and the parity columns, which come last, are the longest.
        let parity = columns.len() - usize::from(*data_columns);
        columns.rotate_left(parity);
        let mut chunk = Chunk { len: *bytes as u32, ..Chunk::new(*data_columns, columns.clone()) };
        chunk.trim();
        for (whole, kept) in columns.iter().zip(&chunk.columns) {
            self.index.space().release(whole.slice(kept.len(), whole.len() - kept.len()));
        }
        *columns = chunk.columns;
    }
}

/// A pin that ends when the guard is dropped.
pub struct PinGuard<'a> {
    pub shard: &'a Shard,
    pub data: DataId,
}

impl Drop for PinGuard<'_> {
    fn drop(&mut self) {
        self.shard.unpin(self.data);
    }
}

/// Reads a row that must exist: its data is pinned, its key is locked, or the node is stopped.
pub async fn data_row<T: DeserializeOwned>(index: &Index, id: DataId, kind: DataRow) -> Result<T, Fault> {
    let value = index.get(&kind.key(id)).await?;
    row::decode(&value.ok_or_else(|| Fault::Damaged(format!("the index has lost a row: {kind:?}")))?)
}
