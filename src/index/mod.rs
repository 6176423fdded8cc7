//! An ordered, log-structured map of bytes, and the ledger of the space that its values own.
//!
//! A [`Batch`] goes to the log, and to the memtable once it is flushed, so a
//! reader sees nothing that a power cut could take back. A checkpoint writes
//! the memtable as a tier of sorted runs, and merges keep the tiers few. Each of
//! the drives that the roster names for the indices has a copy of everything.

#[path = "checkpoint/state.rs"]
mod accounts;
#[path = "wal/batch.rs"]
mod batch;
#[path = "table/block.rs"]
mod block;
#[path = "table/cache.rs"]
mod cache;
#[path = "checkpointer.rs"]
mod checkpoint;
mod commit;
#[path = "mirrors/pointer.rs"]
mod copies;
mod cursor;
#[path = "table/filter.rs"]
mod filter;
#[path = "wal/log.rs"]
mod log;
#[path = "checkpoint/manifest.rs"]
mod manifest;
mod memtable;
#[path = "compaction/compactor.rs"]
mod merge;
#[path = "resync.rs"]
mod mirrors;
#[path = "recovery.rs"]
mod open;
#[cfg(test)]
mod pinned;
#[path = "wal/replay.rs"]
mod replay;
#[path = "checkpoint/root.rs"]
mod roots;
pub mod row;
#[path = "table/reader.rs"]
mod run;
#[path = "table/writer.rs"]
mod run_writer;
#[path = "merge.rs"]
mod source;
#[cfg(test)]
mod tests;
#[path = "table/level.rs"]
mod tier;
#[path = "stats.rs"]
mod vitals;

use std::cell::{Cell, Ref, RefCell};
use std::ops::{Deref, Range};
use std::rc::Rc;

pub use accounts::Counters;
pub use batch::Batch;
pub use cache::Cache;
pub use open::Recovered;
pub use vitals::IndexStats;

use crate::drive::header::RootSlot;
use crate::drive::{Allocator, Drives, Fault, SpaceMap};
use crate::runtime::{Semaphore, Signal};
use filter::KeyHash;
use memtable::Memtable;
use source::{Merged, Source};
use tier::Tier;

/// Sorts after every key: none begins with this byte.
pub const END: &[u8] = &[0xff];

/// The first key after all that begin with `prefix`.
pub fn after_prefix(prefix: &[u8]) -> Vec<u8> {
    match prefix.iter().rposition(|&byte| byte != 0xff) {
        Some(last) => [&prefix[..last], &[prefix[last] + 1]].concat(),
        None => END.to_vec(),
    }
}

/// The first key after `key`.
pub fn after_key(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

#[derive(Clone, Copy)]
pub struct Limits {
    /// Of memory. While a checkpoint is written there are two memtables.
    pub memtable_bytes: usize,
    pub table_bytes: usize,
}

/// What the indices of one core share.
pub struct IndexResources {
    drives: Rc<Drives>,
    cache: Cache,
    salt: u64,
    limits: Limits,
    /// A run is built in memory, so indices take turns at each kind of work.
    checkpointing: Semaphore,
    merging: Semaphore,
    /// How often a run has been found to have a bad copy.
    suspicions: Cell<u64>,
    suspected: Signal,
}

impl IndexResources {
    pub fn new(drives: Rc<Drives>, cache: Cache, salt: u64, limits: Limits) -> Rc<Self> {
        Rc::new(Self {
            drives,
            cache,
            salt,
            limits,
            checkpointing: Semaphore::new(1),
            merging: Semaphore::new(1),
            suspicions: Cell::new(0),
            suspected: Signal::default(),
        })
    }
}

/// Where one index keeps its structures.
pub struct IndexContext {
    commons: Rc<IndexResources>,
    space: Rc<Allocator>,
    slot: RootSlot,
    /// An epoch whose joining drives may become mirrors at any moment, and so must get everything.
    pledged: Cell<Option<u64>>,
}

impl IndexContext {
    pub fn new(commons: Rc<IndexResources>, slot: RootSlot) -> Self {
        Self { space: Allocator::new(commons.drives.clone()), commons, slot, pledged: Cell::new(None) }
    }

    fn drives(&self) -> &Drives {
        &self.commons.drives
    }

    fn salt(&self) -> u64 {
        self.commons.salt ^ u64::from(self.slot.0)
    }
}

/// A value, without a copy of it.
#[derive(Clone)]
pub struct Value {
    bytes: Rc<[u8]>,
    range: Range<usize>,
}

impl Deref for Value {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.range.clone()]
    }
}

/// What one memtable or tier says of a key that it has. `None` is a tombstone.
type Row = Option<Value>;

pub struct Index {
    home: IndexContext,
    log: log::Log,
    accounts: RefCell<accounts::Accounts>,
    active: RefCell<Rc<Memtable>>,
    /// The position in the log at which `active` was empty.
    active_since: Cell<u64>,
    /// The memtable that a checkpoint is writing.
    frozen: RefCell<Option<Rc<Memtable>>>,
    /// Newest first.
    tiers: RefCell<Rc<[Tier]>>,
    /// The number of the next tier.
    tiers_made: Cell<u64>,
    commits: commit::Queue,
    checkpoint_wanted: Cell<bool>,
    checkpoints_begun: Cell<u64>,
    checkpoints_saved: Cell<u64>,
    checkpoint: RefCell<manifest::Checkpoint>,
    saved: manifest::Saved,
    merges: RefCell<Vec<merge::Merge>>,
    merged_rows: Cell<u64>,
    /// Set when a write's outcome is unknown. Reads go on; nothing is written any more.
    failure: RefCell<Option<Fault>>,
    /// Tells the checkpoint and merge tasks that there may be work, and the log that some is done.
    upkeep: Signal,
}

impl Index {
    pub fn space(&self) -> &Rc<Allocator> {
        &self.home.space
    }

    pub fn space_map(&self) -> Ref<'_, SpaceMap> {
        Ref::map(self.accounts.borrow(), |accounts| &accounts.ledger)
    }

    pub fn counters(&self) -> Ref<'_, Counters> {
        Ref::map(self.accounts.borrow(), |accounts| &accounts.tallies)
    }

    /// The key's value at the moment that this returns.
    pub async fn get(&self, key: &[u8]) -> Result<Option<Value>, Fault> {
        let hash = KeyHash::of(key);
        loop {
            if let Some(row) = self.get_in_memory(key, hash) {
                return Ok(row);
            }
            let (tiers, tiers_made, position) = (self.tiers(), self.tiers_made.get(), self.log.end());
            let row = tier::get(&tiers, key, hash).await?;
            // The key may have been written while a block was being read.
            if self.log.end() == position {
                return Ok(row);
            }
            if self.tiers_made.get() == tiers_made {
                return Ok(self.get_in_memory(key, hash).unwrap_or(row));
            }
        }
    }

    /// Reads every block of every tier, also those whose rows are all hidden.
    pub async fn verify(&self) -> Result<(), Fault> {
        for tier in self.tiers().iter() {
            let mut rows = Merged::open(vec![Source::tier(tier, false)], &[]).await?;
            while rows.key() != END {
                rows.advance().await?;
            }
            if rows.sources()[0].passed() != tier.counts {
                return Err(Fault::Damaged("a tier has other rows than its manifest counts".into()));
            }
        }
        Ok(())
    }

    fn get_in_memory(&self, key: &[u8], hash: KeyHash) -> Option<Row> {
        self.active.borrow().get(key, hash).or_else(|| self.frozen.borrow().as_ref()?.get(key, hash))
    }

    fn tiers(&self) -> Rc<[Tier]> {
        self.tiers.borrow().clone()
    }

    /// Refuses early what could not be committed, or what would leave no room to delete.
    pub async fn admit(&self) -> Result<(), Fault> {
        self.ensure_working()?;
        self.home.space.check_reserve().await
    }

    /// After a failure, a restart may find rows that reads don't show now.
    pub fn ensure_working(&self) -> Result<(), Fault> {
        self.failure.borrow().clone().map_or(Ok(()), Err)
    }

    fn fail(&self, fault: &Fault) -> Fault {
        let failure =
            Fault::Io(format!("index {} takes no more writes until a restart: {fault}", self.home.slot.0));
        if self.failure.replace(Some(failure.clone())).is_none() {
            tracing::error!("{failure}");
        }
        self.upkeep.notify();
        failure
    }
}
