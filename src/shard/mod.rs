//! A shard: the one owner of its keys, their index and their space.
//!
//! A change of rows and of space is one record. Changes to one key take turns
//! from their first read to the flush, so each sees all that came before it.

mod change;
pub mod check;
mod command;
mod error;
mod fence;
mod gc;
mod io_scheduler;
pub mod job_state;
mod key_locks;
pub mod maintenance;
pub mod multipart;
pub mod objects;
pub mod outbox;
mod pins;
mod planner;
mod small_writes;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::array::Drives;
use crate::catalog::{BucketId, Catalog};
use crate::device::Fault;
use crate::index::{Index, row};
use crate::runtime::{Semaphore, Signal, spawn};
use crate::schema::keys::DataRow;
use crate::schema::{DataId, ObjectName, ShardId};
use crate::space::Allocator;
use change::Change;
use fence::{FenceGuard, Fences};
use gc::Reaper;
use job_state::JobProgress;
use key_locks::{KeyGuard, KeyLocks};
use maintenance::{HealthCountCache, Repairs};
use outbox::Queues;
use pins::Pins;
use small_writes::Packer;

pub use command::ShardCommand;
pub use error::StoreError;
pub use fence::{LowerFence, RaiseFence};
pub use io_scheduler::{IoScheduler, LastClientIo};
pub use pins::Unpin;
pub use planner::{Planner, WritePlan};

/// What the shards of one core share.
pub struct ShardContext {
    pub catalog: Rc<Catalog>,
    pub drives: Rc<Drives>,
    pub planner: Rc<Planner>,
    pub io_scheduler: Rc<IoScheduler>,
    pub rebuilds: Semaphore,
    pub reencodings: Semaphore,
    /// Tells the jobs of reviews, suspects and new queues.
    pub has_work: Rc<Signal>,
}

pub struct Shard {
    id: ShardId,
    pub index: Rc<Index>,
    pub catalog: Rc<Catalog>,
    pub drives: Rc<Drives>,
    pub planner: Rc<Planner>,
    pub io_scheduler: Rc<IoScheduler>,
    rebuilds: Semaphore,
    reencodings: Semaphore,
    has_work: Rc<Signal>,
    /// Whether there may be reviews that no job has seen.
    pub has_ilm_entries: Cell<bool>,
    pub is_serving: Cell<bool>,
    /// By job.
    pub progress: [RefCell<JobProgress>; 2],
    pub census: HealthCountCache,
    repairs: Repairs,
    queues: Queues,
    ids_made: Cell<u64>,
    turns: KeyLocks,
    fences: Fences,
    pins: Pins,
    packer: Packer,
    reaper: Reaper,
}

impl Shard {
    pub fn start(id: ShardId, index: Rc<Index>, shared: &ShardContext) -> Rc<Self> {
        let shard = Rc::new(Self {
            id,
            index,
            catalog: shared.catalog.clone(),
            drives: shared.drives.clone(),
            planner: shared.planner.clone(),
            io_scheduler: shared.io_scheduler.clone(),
            rebuilds: shared.rebuilds.clone(),
            reencodings: shared.reencodings.clone(),
            has_work: shared.has_work.clone(),
            has_ilm_entries: Cell::new(true),
            is_serving: Cell::new(false),
            progress: Default::default(),
            census: HealthCountCache::default(),
            repairs: Repairs::default(),
            queues: Queues::default(),
            ids_made: Cell::new(0),
            turns: KeyLocks::default(),
            fences: Fences::default(),
            pins: Pins::default(),
            packer: Packer::default(),
            reaper: Reaper::after_start(),
        });
        shard.find_queues();
        spawn(shard.clone().reap());
        shard
    }

    fn space(&self) -> &Allocator {
        self.index.space()
    }

    /// Unique in the node, since clients see it as an upload's id.
    pub fn new_id(&self) -> DataId {
        let count = self.ids_made.replace(self.ids_made.get() + 1);
        DataId {
            boot: self.catalog.snapshot().start_count(),
            serial: count << DataId::SHARD_BITS | u64::from(self.id.0),
        }
    }

    pub async fn row<T: DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>, Fault> {
        self.index.get(key).await?.map(|value| row::decode(&value)).transpose()
    }

    /// Waits for the right to change the object and its uploads, which lasts as long as the result.
    async fn begin_change(&self, name: &ObjectName) -> Result<(KeyGuard<'_>, FenceGuard<'_>), StoreError> {
        let turn = self.turns.wait(name).await;
        Ok((turn, self.pass_fence(name.bucket).await?))
    }

    /// For a row that belongs to no bucket.
    pub async fn put(&self, key: &[u8], value: &impl Serialize) -> Result<(), Fault> {
        let mut change = Change::default();
        change.put(key, value);
        self.commit(change).await
    }

    /// For a row that belongs to no key.
    pub async fn put_in_bucket(
        &self,
        bucket: BucketId,
        key: &[u8],
        value: &impl Serialize,
    ) -> Result<(), StoreError> {
        let (_pass, mut change) = (self.pass_fence(bucket).await?, Change::default());
        change.put(key, value);
        Ok(self.commit(change).await?)
    }
}

/// Reads a row that must exist: its data is held, or the shard is not running.
pub async fn data_row<T: DeserializeOwned>(index: &Index, id: DataId, kind: DataRow) -> Result<T, Fault> {
    let value = index.get(&kind.key(id)).await?;
    row::decode(&value.ok_or_else(|| Fault::Damaged(format!("the index has lost a row: {kind:?}")))?)
}
