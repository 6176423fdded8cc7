//! The state of an open index, which its readers and its background tasks share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::checkpoint::{Checkpoint, CheckpointState, SavedManifest, write_manifest, write_root};
use super::context::IndexResources;
use super::key_value::{Value, ValueOrTombstone};
use super::memtable::Memtable;
use super::merge::Source;
use super::mirrors::MirrorSet;
use super::table::{KeyHash, Level, level};
use super::wal::{self, Log, Mutation};
use crate::device::Fault;
use crate::runtime::{Semaphore, Signal};

/// A key's current row is in the first of these that has the key: `active`, `frozen`, and then each of
/// `levels`.
pub struct IndexState {
    pub resources: Rc<IndexResources>,
    pub mirrors: MirrorSet,
    pub log: Log,
    /// The counters and the used bytes, as of the last commit.
    pub checkpoint_state: RefCell<CheckpointState>,
    /// The memtable that commits go into.
    pub active: RefCell<Rc<Memtable>>,
    /// The log position of the first frame whose changes are in `active`.
    pub active_since: Cell<u64>,
    /// The previous memtable, while a checkpoint is writing it.
    pub frozen: RefCell<Option<Rc<Memtable>>>,
    /// Newest first. The list is replaced as a whole, so a reader can keep the one that it started with.
    pub levels: RefCell<Rc<[Level]>>,
    /// It grows with every checkpoint, even with one that adds no level.
    pub next_level_number: Cell<u64>,
    /// How many parts of tables lookups have had to read from the drives.
    pub lookup_misses: Cell<u64>,
    /// The latest checkpoint that has been written. It takes effect on the drives with
    /// [`Self::save_manifest`].
    pub checkpoint: RefCell<Checkpoint>,
    pub saved: SavedManifest,
    /// Held from reading the space map for a log frame until that frame has been applied.
    pub changing_space: Semaphore,
    /// Set once the outcome of a write is unknown. From then on the index serves reads, but writes nothing.
    pub failure: RefCell<Option<Fault>>,
    /// Tells the checkpoint and compaction tasks that there may be work. It also tells whoever waits for
    /// their work, such as a commit that needs space in the log, that some has been done or that the index
    /// has failed.
    pub changed: Signal,
}

impl IndexState {
    /// The index's number in log lines: 0 for the catalog, and n + 1 for shard n.
    pub fn number(&self) -> u16 {
        self.mirrors.slot.0
    }

    pub fn levels(&self) -> Rc<[Level]> {
        self.levels.borrow().clone()
    }

    /// Looks `key` up in the memtables. `None` means that neither has it, so the levels must be asked.
    pub fn get_in_memory(&self, key: &[u8], hash: KeyHash) -> Option<ValueOrTombstone> {
        self.active.borrow().get(key, hash).or_else(|| self.frozen.borrow().as_ref()?.get(key, hash))
    }

    /// Returns the value that `key` has at the moment when this returns.
    pub async fn get(&self, key: &[u8]) -> Result<Option<Value>, Fault> {
        let hash = KeyHash::of(key);
        loop {
            if let Some(value) = self.get_in_memory(key, hash) {
                return Ok(value);
            }
            let (levels, next_level, log_end) = (self.levels(), self.next_level_number.get(), self.log.end());
            let value = level::get(&levels, key, hash, &self.lookup_misses).await?;
            // The key may have been written while a table block was being read, unless the log has not grown.
            if self.log.end() == log_end {
                return Ok(value);
            }
            // Such a write is still in a memtable, unless a checkpoint has ended meanwhile. Then start again.
            if self.next_level_number.get() == next_level {
                return Ok(self.get_in_memory(key, hash).unwrap_or(value));
            }
        }
    }

    /// The memtables and the levels that have any key before `end`, newest first, for a scan that fills the
    /// cache.
    pub fn sources_before(&self, end: &[u8]) -> Vec<Source> {
        let memtables = [Some(self.active.borrow().clone()), self.frozen.borrow().clone()];
        let mut sources = Vec::with_capacity(1 + self.levels.borrow().len());
        sources.extend(memtables.into_iter().flatten().map(Source::memtable));
        let is_needed = |level: &&Level| level.slices.iter().next().is_some_and(|slice| *slice.first < *end);
        sources.extend(self.levels().iter().filter(is_needed).map(|level| Source::level(level, true)));
        sources
    }

    /// How close the next checkpoint is. It is due at 1.0, which means that the active memtable is full or
    /// that its frames fill half of the log.
    pub fn checkpoint_pressure(&self) -> f64 {
        let active = self.active.borrow();
        let memory = active.bytes() as f64 / self.resources.limits.memtable_bytes as f64;
        memory.max(2.0 * self.log.share_written_since(self.active_since.get()))
    }

    /// Writes a manifest of the current levels and checkpoint, and points the root at it. That releases the
    /// space which only the previous manifest used, and the log before the checkpoint.
    pub async fn save_manifest(&self) -> Result<(), Fault> {
        let _saving = self.saved.saving.acquire().await;
        self.ensure_working()?;
        let (levels, checkpoint) = (self.levels(), self.checkpoint.borrow().clone());
        let (generation, position) = (self.saved.generation.get() + 1, checkpoint.position);
        let log = self.log.copies_since(position);
        let (root, reachable) = write_manifest(&self.mirrors, generation, log, checkpoint, levels).await?;

        // Until the root is on every mirror, a start could find either manifest, so both keep their space.
        self.saved.reachable.borrow_mut().push(reachable);
        write_root(&self.mirrors, &root).await.map_err(|fault| self.fail(&fault))?;
        self.saved.reachable.borrow_mut().remove(0);
        self.saved.generation.set(generation);
        self.log.truncate(position);
        self.changed.notify();
        Ok(())
    }

    pub fn ensure_working(&self) -> Result<(), Fault> {
        self.failure.borrow().clone().map_or(Ok(()), Err)
    }

    /// Stops all writes to the index because of `fault`, and returns the error that they get from now on.
    pub fn fail(&self, fault: &Fault) -> Fault {
        let failure =
            Fault::Io(format!("index {} takes no more writes until a restart: {fault}", self.number()));
        if self.failure.replace(Some(failure.clone())).is_none() {
            tracing::error!("{failure}");
        }
        self.changed.notify();
        failure
    }
}

/// Applies the changes of one log frame in memory, after a commit or during replay.
#[inline]
pub(super) fn apply_changes(
    changes: &[u8],
    memtable: &Memtable,
    state: &mut CheckpointState,
) -> Result<(), Fault> {
    for change in wal::decode_changes(changes) {
        match change? {
            Mutation::Put(key, value) => memtable.insert(key, Some(value)),
            Mutation::Delete(key) => memtable.insert(key, None),
            Mutation::MarkUsed(extent) => state.mark(extent, true)?,
            Mutation::MarkFree(extent) => state.mark(extent, false)?,
            Mutation::AddToUsedBytes(drive, bytes) => state.add_used_bytes(drive, bytes),
            Mutation::AddToCounter(counter, amount) => state.counters.add(counter, amount),
        }
    }
    Ok(())
}
