//! The task that writes checkpoints. A checkpoint stores the memtable as a new level, and
//! the counters beside it. A start then no longer needs the log up to that point, so its space can be reused.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use super::checkpoint::{CHECKPOINT_STATE, Checkpoint};
use super::compaction::{self, Compactor, MIN_TOMBSTONES_TO_PURGE};
use super::headroom;
use super::key_value::{END, after_key};
use super::memtable::Memtable;
use super::merge::{MergeIterator, ROWS_PER_YIELD, Source};
use super::state::IndexState;
use super::table::{KeyHash, Level, Pages, RowCounts, Slice, TableWriter, level, paginate};
use crate::device::Fault;
use crate::runtime::{clock, yield_now};
use crate::space::AllocationPurpose;

const RETRY_AFTER: Duration = Duration::from_millis(250);
/// One checkpoint asks for at most this many of its deleted ranges to be purged: those with the most
/// tombstones.
const MAX_PURGES: usize = 4;
/// Roughly how much larger the counters are in memory than on the drives.
const MEMORY_PER_ENCODED_BYTE: usize = 6;

/// Decides when an index needs a checkpoint, and writes it.
pub(super) struct Checkpointer {
    state: Rc<IndexState>,
    compactor: Rc<Compactor>,
    /// Whether a checkpoint is wanted although neither the memtable nor the log calls for one.
    is_requested: Cell<bool>,
    /// What the cache has been charged for the counters.
    counter_bytes: Cell<usize>,
    begun: Cell<u64>,
    completed: Cell<u64>,
    last_error: RefCell<Option<Fault>>,
    /// Whether the last check found space beyond the headroom. `None` before the first check.
    has_spare_space: Cell<Option<bool>>,
}

impl Checkpointer {
    pub fn new(state: Rc<IndexState>, compactor: Rc<Compactor>, is_requested: bool) -> Rc<Self> {
        Rc::new(Self {
            state,
            compactor,
            is_requested: Cell::new(is_requested),
            counter_bytes: Cell::new(0),
            begun: Cell::new(0),
            completed: Cell::new(0),
            last_error: RefCell::default(),
            has_spare_space: Cell::new(None),
        })
    }

    /// How many checkpoints have become durable since the index was opened.
    pub fn completed(&self) -> u64 {
        self.completed.get()
    }

    /// Why the last attempt at a checkpoint failed, or `None` if it succeeded.
    pub fn last_error(&self) -> Option<Fault> {
        self.last_error.borrow().clone()
    }

    /// How many keys compaction has processed. While this grows, a checkpoint that lacks space may yet get it.
    pub fn compaction_progress(&self) -> u64 {
        self.compactor.compacted_rows()
    }

    /// Fails if the last checkpoint was short of space, and the rows of half a log still wouldn't fit.
    pub async fn ensure_space(&self, purpose: AllocationPurpose) -> Result<(), Fault> {
        let state = &*self.state;
        if self.has_spare_space.get() == Some(true) || !state.mirrors.allocator.is_using_reserve() {
            return Ok(());
        }
        let _permit = state.resources.compacting.acquire().await;
        let (purpose, lasts) = match self.has_spare_space.get() {
            Some(true) => return Ok(()),
            Some(false) => (purpose, purpose == AllocationPurpose::Deferrable),
            // Until a checkpoint has run short, the index has not used its own share of the reserve.
            None => (AllocationPurpose::Growing, true),
        };
        if !headroom::remains_after(state, state.log.size() / 2, purpose).await {
            return Err(Fault::Full);
        }
        self.has_spare_space.set(Some(lasts));
        Ok(())
    }

    fn request(&self) {
        self.is_requested.set(true);
        self.state.changed.notify();
    }

    /// Asks for a checkpoint if the memtable has enough tombstones to slow a scan. Compaction can purge them
    /// only once they are in a level.
    pub fn request_if_many_tombstones(&self) {
        if self.state.active.borrow().tombstones() >= MIN_TOMBSTONES_TO_PURGE {
            self.request();
        }
    }

    /// Asks for a checkpoint if that would let compaction free space. Deleted rows keep their space until
    /// their tombstones have left the memtable, and on an idle index nothing else would make them leave.
    pub fn on_idle(&self) {
        let state = &self.state;
        let (mut counts, tombstones) =
            (level::total(&state.levels.borrow()), state.active.borrow().tombstones());
        counts.tombstones += tombstones;
        if tombstones > 0
            && counts.rows > 0
            && compaction::needs_full_compaction(counts, state.mirrors.allocator.is_using_reserve())
        {
            self.request();
        }
        self.request_if_many_tombstones();
    }

    /// Asks for a checkpoint, and waits until one that began after this call is durable.
    pub async fn checkpoint_now(&self) -> Result<(), Fault> {
        let (state, begun) = (&self.state, self.begun.get());
        self.request();
        state.changed.wait_until(|| self.completed.get() > begun || state.failure.borrow().is_some()).await;
        state.ensure_working()
    }

    /// Writes a checkpoint whenever one is due or requested, until the index fails.
    pub async fn run(self: Rc<Self>) {
        let state = &self.state;
        loop {
            state.changed.wait_until(|| self.is_requested.get() || state.checkpoint_pressure() >= 1.0).await;
            self.begun.update(|count| count + 1);
            if self.write_checkpoint().await.is_err() {
                return;
            }
            self.completed.update(|count| count + 1);
            state.changed.notify();
        }
    }

    /// Writes one checkpoint. It retries after any error, and so fails only if the whole index has failed.
    async fn write_checkpoint(&self) -> Result<(), Fault> {
        let state = &*self.state;
        // Freeze the memtable. No `await` lies between these steps, so they all describe one position in the
        // log.
        self.is_requested.set(false);
        let memtable = state.active.take();
        state.frozen.replace(Some(memtable.clone()));
        let position = state.log.end();
        state.active_since.set(position);
        let encoded_state = CHECKPOINT_STATE.encode(state.mirrors.salt(), &*state.checkpoint_state.borrow());
        let counter_bytes = MEMORY_PER_ENCODED_BYTE * encoded_state.len();
        state.resources.cache().recharge(self.counter_bytes.replace(counter_bytes), counter_bytes);
        state.changed.notify();

        let write = async |tombstones| {
            let written = write_tables(state, &memtable, tombstones).await?;
            Ok((written, Checkpoint::write(&state.mirrors, position, &encoded_state).await?))
        };
        let compacted_at = Cell::new(None);
        let (mut written, checkpoint) = self
            .retry(async || {
                let _permit = state.resources.checkpointing.acquire().await;
                if !state.mirrors.allocator.is_using_reserve() {
                    return write(Tombstones::All).await;
                }
                let _permit = state.resources.compacting.acquire().await;
                let tombstones = self.tombstones_that_fit(&memtable, &compacted_at).await?;
                let tables = memtable.table_bytes().div_ceil(state.resources.limits.tables.table_bytes);
                let _manifest_space = headroom::hold_for_manifest(state, tables).await?;
                write(tombstones).await
            })
            .await?;
        self.compactor.set_space_wanted(false);
        let number = state.next_level_number.replace(state.next_level_number.get() + 1);
        let newest = (written.counts.rows > 0).then(|| Level {
            number,
            slices: Pages(paginate(&written.slices).collect()),
            counts: written.counts,
        });
        state.levels.replace_with(|older| newest.into_iter().chain(older.iter().cloned()).collect());
        state.checkpoint.replace(checkpoint);
        state.frozen.take();

        written.deleted_ranges.sort_by_key(|range| std::cmp::Reverse(range.tombstones));
        for range in written.deleted_ranges.iter().take(MAX_PURGES) {
            self.compactor.request_purge(&range.first, &after_key(&range.last));
        }
        state.changed.notify();
        // Dropping a whole memtable at once would hold the core for milliseconds, so free it in pieces,
        // unless a cursor is still reading it.
        while Rc::strong_count(&memtable) == 1 && memtable.free_rows(4 * ROWS_PER_YIELD as usize) {
            yield_now().await;
        }
        self.retry(async || state.save_manifest().await).await
    }

    /// Decides what a checkpoint on a full drive stores. If the memtable would take the headroom, this
    /// fails until a compaction has dropped the rows that it hides. Its tombstones then needn't be stored.
    ///
    /// `compacted_at` is where the log ended when this checkpoint last asked for such a compaction.
    async fn tombstones_that_fit(
        &self,
        memtable: &Memtable,
        compacted_at: &Cell<Option<u64>>,
    ) -> Result<Tombstones, Fault> {
        let state = &*self.state;
        let fits =
            headroom::remains_after(state, memtable.table_bytes(), AllocationPurpose::Deferrable).await;
        self.has_spare_space.set(Some(fits));
        // Rows without deletes among them seldom free anything, so they may use more of the reserve first.
        let has_deletes = memtable.has_deletes() || state.active.borrow().has_deletes();
        if fits
            || (!has_deletes
                && headroom::remains_after(state, memtable.table_bytes(), AllocationPurpose::Growing).await)
        {
            return Ok(Tombstones::All);
        }
        if compacted_at.get().is_none() {
            compacted_at.set(Some(state.log.end()));
            self.compactor.set_space_wanted(true);
        }
        if self.compactor.is_freeing_space() {
            return Err(Fault::Full);
        }
        // If this attempt fails too, another compaction can free the rows that were deleted during that one.
        compacted_at.update(|position| position.filter(|&position| position == state.log.end()));
        Ok(Tombstones::Needed)
    }

    /// Repeats `attempt` until it succeeds or the index fails. If it lacks space, a compaction or a deletion
    /// may free some.
    async fn retry<T>(&self, attempt: impl AsyncFn() -> Result<T, Fault>) -> Result<T, Fault> {
        loop {
            self.state.ensure_working()?;
            let result = attempt().await;
            let previous_error = self.last_error.replace(result.as_ref().err().cloned());
            match result {
                Ok(value) => return Ok(value),
                Err(fault) if previous_error.is_none() && !self.compactor.is_freeing_space() => {
                    tracing::warn!("index {} will try its checkpoint again: {fault}", self.state.number())
                }
                Err(_) => {}
            }
            clock::sleep(RETRY_AFTER).await;
        }
    }
}

/// Which of a memtable's tombstones a checkpoint stores.
#[derive(Clone, Copy, PartialEq)]
enum Tombstones {
    All,
    /// Only those that hide a row, which takes a lookup for each.
    Needed,
}

/// Writes the memtable's rows as tables. It does not flush.
async fn write_tables(
    state: &IndexState,
    memtable: &Rc<Memtable>,
    tombstones: Tombstones,
) -> Result<NewLevel, Fault> {
    // With no older level, a tombstone has nothing to hide.
    let drop_tombstones = state.levels.borrow().is_empty();
    let may_hide_row = async |key: &[u8]| {
        tombstones == Tombstones::All
            || !matches!(
                level::get(&state.levels(), key, KeyHash::of(key), &state.lookup_misses).await,
                Ok(None)
            )
    };
    let mut rows = MergeIterator::open(vec![Source::memtable(memtable.clone())], &[]).await?;
    let (mut written, mut steps) = (NewLevel::default(), 0);
    let level_share = memtable.rows() as f64 / (memtable.rows() + level::total(&state.levels()).rows) as f64;
    let limits = &state.resources.limits.tables;
    while rows.key() != END {
        let mut table = TableWriter::new(limits.partition_bytes, level_share);
        table.reserve(memtable.table_bytes().min(limits.table_bytes));
        while rows.key() != END && table.size() < limits.table_bytes {
            if rows.value().is_some() || (!drop_tombstones && may_hide_row(rows.key()).await) {
                table.add(rows.key(), rows.value());
                written.record_row(rows.key(), rows.value().is_none());
            }
            rows.advance().await?;
            steps += 1;
            if steps % ROWS_PER_YIELD == 0 {
                yield_now().await;
            }
        }
        let slice = table.finish(&state.mirrors, &state.resources.tables, AllocationPurpose::Growing).await?;
        written.slices.extend(slice);
    }
    written.end_deleted_range();
    Ok(written)
}

/// The tables that a checkpoint has written, and the long ranges of tombstones in them.
#[derive(Default)]
struct NewLevel {
    slices: Vec<Slice>,
    counts: RowCounts,
    deleted_ranges: Vec<DeletedRange>,
    /// The tombstones since the last row with a value.
    current_range: DeletedRange,
}

/// Consecutive tombstones with no other row between them, as the deletion of a range of keys leaves.
#[derive(Default)]
struct DeletedRange {
    tombstones: u64,
    first: Vec<u8>,
    last: Vec<u8>,
}

impl NewLevel {
    fn record_row(&mut self, key: &[u8], is_tombstone: bool) {
        self.counts.add_row(is_tombstone);
        if !is_tombstone {
            return self.end_deleted_range();
        }
        if self.current_range.tombstones == 0 {
            key.clone_into(&mut self.current_range.first);
        }
        key.clone_into(&mut self.current_range.last);
        self.current_range.tombstones += 1;
    }

    fn end_deleted_range(&mut self) {
        if self.current_range.tombstones >= MIN_TOMBSTONES_TO_PURGE {
            self.deleted_ranges.push(std::mem::take(&mut self.current_range));
        }
        self.current_range.tombstones = 0;
    }
}
