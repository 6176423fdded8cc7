//! The index as the rest of the node sees it: opening one, reading it and committing to it.

use std::cell::Ref;
use std::collections::HashSet;
use std::rc::Rc;

use super::checkpoint::{Counters, verify_pages};
use super::checkpointer::Checkpointer;
use super::commit::Committer;
use super::compaction::Compactor;
use super::context::IndexContext;
use super::cursor::Cursor;
use super::key_value::{END, FIRST_USER_KEY, Value};
use super::merge::{MAX_BYTES_AHEAD, MergeIterator, Source};
use super::recovery::{self, Findings};
use super::resync::Resync;
use super::space_map;
use super::state::IndexState;
use super::stats::IndexStats;
use super::table::{Cache, level};
use super::wal::Batch;
use crate::array::{DriveId, MirrorSetId};
use crate::device::Fault;
use crate::runtime::{Reservation, spawn};
use crate::space::{AllocationPurpose, Allocator, SpaceMap};

/// An ordered map of bytes on the drives. It belongs to one core.
///
/// To open one, call [`Index::recover`], then [`Recovered::make_durable`] and [`Recovered::start`].
pub struct Index {
    pub(super) state: Rc<IndexState>,
    compactor: Rc<Compactor>,
    checkpointer: Rc<Checkpointer>,
    committer: Rc<Committer>,
}

impl Index {
    /// Writes an empty index with a log of `log_bytes`. Its space stays allocated until the result is
    /// dropped, so keep the result while other indices are being formatted.
    pub async fn format(context: &IndexContext, log_bytes: usize) -> Result<impl Sized + use<>, Fault> {
        recovery::format(&context.mirrors, log_bytes).await
    }

    /// Reads the index from the drives, replays its log, and takes the zones that it uses out of the drives'
    /// free zones. It writes nothing.
    pub async fn recover(context: IndexContext) -> Result<Recovered, Fault> {
        let (state, findings) = recovery::recover(context).await?;
        let compactor = Compactor::new(state.clone());
        // A checkpoint replaces the manifest and the checkpoint state, and so repairs a bad copy of either.
        let checkpointer = Checkpointer::new(
            state.clone(),
            compactor.clone(),
            findings.checkpoint_has_bad_copy || findings.is_format_1,
        );
        let committer = Committer::new(state.clone(), checkpointer.clone(), findings.log_is_clean);
        Ok(Recovered { index: Rc::new(Self { state, compactor, checkpointer, committer }), findings })
    }

    /// The allocator of this index's space, both for its own structures and for the data that its rows
    /// describe.
    pub fn space(&self) -> &Rc<Allocator> {
        &self.state.mirrors.allocator
    }

    /// The set of drives that hold this index.
    pub fn mirror_set(&self) -> MirrorSetId {
        self.state.mirrors.id()
    }

    pub fn mirror_ids(&self) -> Vec<DriveId> {
        self.state.mirrors.mirror_ids()
    }

    /// How many bytes committed batches have marked as used.
    pub fn recorded_bytes(&self) -> u64 {
        self.state.checkpoint_state.borrow().used_bytes.values().sum()
    }

    /// Reads which sectors those are. This takes memory for all of them, so it is only for a stopped node.
    pub async fn read_space_map(&self) -> Result<SpaceMap, Fault> {
        space_map::read_all(&self.state).await
    }

    /// The counters, as of the last committed batch.
    pub fn counters(&self) -> Ref<'_, Counters> {
        Ref::map(self.state.checkpoint_state.borrow(), |state| &state.counters)
    }

    pub fn stats(&self) -> IndexStats {
        IndexStats::collect(&self.state, &self.compactor, &self.checkpointer)
    }

    /// Returns the value that `key` has at the moment when this returns, even if it was written during the
    /// call.
    pub fn get(&self, key: &[u8]) -> impl Future<Output = Result<Option<Value>, Fault>> {
        self.state.get(key)
    }

    /// Opens a cursor over the rows with keys from `from` up to, but not including, `end`.
    pub async fn scan(&self, from: &[u8], end: &[u8]) -> Result<Cursor<'_>, Fault> {
        let rows = MergeIterator::open(self.state.sources_before(end), from.max(FIRST_USER_KEY)).await?;
        Ok(Cursor::new(rows, end, &self.compactor, &self.checkpointer))
    }

    /// The cache that it shares with the other indices of its core.
    pub fn cache(&self) -> &Cache {
        self.state.resources.cache()
    }

    /// Waits until the core has memory for one more cursor. A request that may come in any number holds the
    /// result while it scans.
    pub async fn reserve_for_scan(&self) -> Reservation {
        let levels = self.state.levels.borrow().len();
        self.state.resources.scans.reserve(levels * MAX_BYTES_AHEAD).await
    }

    /// Returns once the batch is durable and visible to readers. After a fault the batch has certainly not
    /// taken effect, unless the index has failed: a restart may then find it in the log.
    pub fn commit(&self, batch: Batch) -> impl Future<Output = Result<(), Fault>> {
        self.committer.commit(batch)
    }

    /// Waits for all earlier commits, and makes sure that some frame follows each that had ended before this
    /// call. Recovery can then tell damage to those commits from a write that a power cut tore.
    ///
    /// The log is sure to end with an empty frame only if no other commit is waiting to be written.
    pub fn mark_clean(&self) -> impl Future<Output = Result<(), Fault>> {
        self.committer.mark_clean()
    }

    /// Writes a checkpoint, and waits until it is durable. A start then no longer needs any log frame from
    /// before the call.
    pub async fn checkpoint_now(&self) -> Result<(), Fault> {
        self.checkpointer.checkpoint_now().await
    }

    /// Checks that the index may grow. Call it before work that adds rows, to fail early if the index has
    /// failed, or if the drives are so full that growing could leave no space to record deletions.
    pub async fn ensure_can_grow(&self) -> Result<(), Fault> {
        self.ensure_working()?;
        self.space().check_reserve().await
    }

    /// Like [`Self::ensure_can_grow`], for a delete that adds rows. It may use the reserve for as long as
    /// `purpose` allows, but not the space that the index needs to record other deletes.
    pub async fn ensure_delete_can_grow(&self, purpose: AllocationPurpose) -> Result<(), Fault> {
        self.checkpointer.ensure_space(purpose).await
    }

    /// Fails if the index takes no more writes, because the outcome of one is unknown. Reads still work then,
    /// but a restart may find rows that they don't show.
    pub fn ensure_working(&self) -> Result<(), Fault> {
        self.state.ensure_working()
    }

    /// Reads every row of every level, including those that newer rows hide, and checks the levels' row
    /// counts.
    pub async fn verify(&self) -> Result<(), Fault> {
        for level in self.state.levels().iter() {
            let mut rows = MergeIterator::open(vec![Source::level(level, false)], &[]).await?;
            while rows.key() != END {
                rows.advance().await?;
            }
            if rows.sources()[0].passed() != level.counts {
                return Err(Fault::Damaged("a level does not have the rows that the manifest counts".into()));
            }
        }
        Ok(())
    }

    /// Reads every copy of every table and of every page of the manifest, and returns the faults that it
    /// finds. If the index has been started, it then repairs those tables in the background, and the next
    /// checkpoint replaces those pages. `between_tables` lets the caller pace the reads.
    pub async fn verify_copies(&self, between_tables: impl AsyncFn()) -> Vec<Fault> {
        // Weak references, so that a slow check doesn't keep the space of tables that compaction has
        // replaced.
        let mut tables: Vec<_> =
            level::slices(&self.state.levels()).map(|slice| Rc::downgrade(&slice.table)).collect();
        let mut seen = HashSet::new();
        tables.retain(|table| seen.insert(table.as_ptr()));
        let mut faults = verify_pages(&self.state.mirrors, self.state.levels()).await;
        for table in tables {
            if let Some(table) = table.upgrade() {
                faults.extend(table.verify_copies().await);
            }
            between_tables().await;
        }
        faults
    }

    /// Prepares the index for the return of a drive that is out of service. What the index wrote there before
    /// may be incomplete, so none of it counts if the drive becomes a mirror again.
    pub async fn prepare_for_return(&self, id: DriveId) -> Result<(), Fault> {
        self.state.log.drop_obsolete_copies(&self.state.mirrors);
        level::slices(&self.state.levels()).for_each(|slice| slice.table.distrust_copy_on(id));
        space_map::adopt_returning_drive(&self.state, id).await
    }

    /// Whether some table has a bad copy, and has yet to be rewritten.
    pub fn has_tables_to_repair(&self) -> bool {
        level::slices(&self.state.levels()).any(|slice| slice.table.needs_repair())
    }

    #[cfg(test)]
    pub fn slice_count(&self) -> usize {
        level::slices(&self.state.levels()).count()
    }

    /// Whether some table needs repair, or is not on exactly the drives that should have it.
    #[cfg(test)]
    pub fn has_misplaced_tables(&self) -> bool {
        !super::resync::misplaced_slices(&self.state, self.state.mirrors.drives().view().membership())
            .is_empty()
    }

    /// The leaked space: bytes on working drives that are allocated, but that neither the space map nor a
    /// structure of the index owns. It is meaningful only once all background work has ended.
    #[cfg(test)]
    pub fn unaccounted_bytes(&self) -> u64 {
        let state = &self.state;
        let (levels, reachable) = (state.levels(), &state.saved.reachable.borrow()[0]);
        let tables = level::slices(&levels).map(|slice| slice.table.pointer.clone());
        let pages = levels
            .iter()
            .flat_map(|level| level.slices.0.iter())
            .filter_map(|page| page.stored.borrow().clone());
        let pointers = tables.chain(pages.map(|page| page.pointer.clone())).chain([state
            .checkpoint
            .borrow()
            .state
            .clone()]);
        let spans = pointers.flat_map(|pointer| pointer.copies).chain(state.log.spans());
        let mut owned = std::collections::BTreeSet::from_iter(spans.flat_map(|span| span.0));
        owned.extend(reachable._manifest.iter().flat_map(|copy| copy.extents()));
        let unaccounted = |id| {
            let on_drive = owned.iter().filter(|extent| extent.drive == id);
            self.space().used_bytes().get(&id).unwrap_or(&0)
                - state.checkpoint_state.borrow().used_bytes.get(&id).unwrap_or(&0)
                - on_drive.map(|extent| u64::from(extent.len)).sum::<u64>()
        };
        let working = state.mirrors.drives().view().membership().ids(|member| member.is_working());
        working.into_iter().map(unaccounted).sum()
    }
}

/// An index that has been read from the drives. It can be read at once, but takes commits only after
/// [`Self::start`].
pub struct Recovered {
    pub index: Rc<Index>,
    findings: Findings,
}

impl Recovered {
    /// The structures of which recovery found a bad copy, each with the drive of that copy if it is known.
    /// Starting the index repairs them.
    pub fn damaged_structures(&self) -> Vec<(&'static str, Option<DriveId>)> {
        self.findings.damaged_structures(&self.index.state)
    }

    #[cfg(test)]
    pub fn has_checkpoint_of_format_1(&self) -> bool {
        self.findings.is_format_1
    }

    /// Whether some copy of the log lacked more than a crash can explain.
    pub fn has_damaged_log(&self) -> bool {
        self.findings.has_damaged_log(&self.index.state)
    }

    /// Makes all that recovery has read durable on every mirror. Every index must do this before any index
    /// reuses space: after a `kill -9`, a log frame that frees space can be readable without having been
    /// flushed.
    pub async fn make_durable(&self) -> Result<(), Fault> {
        self.findings.make_durable(&self.index.state).await
    }

    /// Starts the tasks that write the index.
    pub fn start(&self) {
        let Index { state, compactor, checkpointer, committer } = &*self.index;
        spawn(committer.clone().run());
        spawn(checkpointer.clone().run());
        spawn(compactor.clone().run());
        let resync = Resync {
            state: state.clone(),
            compactor: compactor.clone(),
            checkpointer: checkpointer.clone(),
            committer: committer.clone(),
        };
        spawn(resync.run());
        state.mirrors.allocator.start_trimming();
    }
}
