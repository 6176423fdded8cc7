//! The task that keeps a complete copy of the index on every mirror. It copies the index to drives that are
//! joining the mirrors, moves it off drives that have left them, and replaces tables that have a damaged
//! copy.
//!
//! It never writes into an existing structure. A joining drive gets a blank log, and a checkpoint then makes
//! the older frames unnecessary. Tables are rewritten as in a compaction, which puts them on the current
//! drives.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::select;

use super::checkpointer::Checkpointer;
use super::commit::Committer;
use super::compaction::Compactor;
use super::state::IndexState;
use super::table::{Slice, level};
use crate::array::{Membership, Span};
use crate::device::Fault;
use crate::runtime::clock;
use crate::space::AllocationPurpose;

/// The pause after a failed attempt doubles from the first of these up to the second.
const MIN_PAUSE: Duration = Duration::from_millis(500);
const MAX_PAUSE: Duration = Duration::from_secs(60);
/// Once the pause has grown to this, the error is reported to whoever waits for drives to join.
const REPORT_ERROR_AT_PAUSE: Duration = Duration::from_secs(4);
/// Replaced tables keep their space until the manifest is saved, so it is saved after this many rewrites.
const REWRITES_PER_SAVE: usize = 8;

pub(super) struct Resync {
    pub state: Rc<IndexState>,
    pub compactor: Rc<Compactor>,
    pub checkpointer: Rc<Checkpointer>,
    pub committer: Rc<Committer>,
}

impl Resync {
    /// Resyncs at the start, and again whenever the drives change or a table on this core is found to have a
    /// bad copy, until the index fails.
    pub async fn run(self) {
        let (drives, tables) = (self.state.mirrors.drives(), &self.state.resources.tables);
        let mut pause = MIN_PAUSE;
        while self.state.ensure_working().is_ok() {
            let (epoch, repair_requests) = (drives.view().config.epoch, tables.repair_requests());
            let result = self.resync(epoch).await;
            let drives_changed = pin!(drives.changed_since(epoch));
            if let Err(fault) = result {
                tracing::warn!(
                    "index {} will try again to complete its copies: {fault}",
                    self.state.number()
                );
                if pause >= REPORT_ERROR_AT_PAUSE {
                    // If the other indices' drives can't be promoted now, the next attempt tries that again.
                    let _ = drives.array().record_join(self.state.mirrors.slot, epoch, Err(fault)).await;
                }
                select(drives_changed, pin!(clock::sleep(pause))).await;
                pause = MAX_PAUSE.min(pause * 2);
            } else {
                pause = MIN_PAUSE;
                select(drives_changed, pin!(tables.wait_for_repair_request(repair_requests))).await;
            }
        }
    }

    /// Puts the log, the checkpoint and every table on the drives that should have them in `epoch`. If the
    /// epoch changes meanwhile, it returns `Ok` early, and the caller starts again.
    async fn resync(&self, epoch: u64) -> Result<(), Fault> {
        let (state, resources) = (&*self.state, &*self.state.resources);
        let membership = state.mirrors.drives().view().membership().clone();
        let has_joining_drives = membership.has_joining_drives(state.mirrors.id());
        let checkpoint_is_in_place =
            || state.mirrors.are_in_place(&state.checkpoint.borrow().state.copies, &membership);

        self.resync_log(&membership).await?;
        if has_joining_drives || !checkpoint_is_in_place() {
            // Wait for the frame in flight, which a new copy of the log lacks. The manifest can list that
            // copy only if the checkpoint lies past this frame.
            self.committer.mark_clean().await?;
            // This also waits out a checkpoint that began under an earlier membership.
            self.checkpointer.checkpoint_now().await?;
        }

        let (mut rewritten, mut misplaced_before) = (0, usize::MAX);
        loop {
            // While both permits are held, no table is being written that this check would miss.
            let permits = (resources.checkpointing.acquire().await, resources.compacting.acquire().await);
            let misplaced = misplaced_slices(state, &membership);
            if state.mirrors.drives().view().config.epoch != epoch {
                return Ok(());
            } else if misplaced.len() >= misplaced_before || !checkpoint_is_in_place() {
                // Rewriting has made no progress, because a joining drive has no space for its copies.
                return Err(Fault::Full);
            } else if misplaced.is_empty() {
                state.mirrors.require_joining_drives(epoch);
                break;
            }
            drop(permits);
            misplaced_before = misplaced.len();
            for (level, first, end) in misplaced {
                match self.compactor.rewrite(level, first.clone(), end.clone()).await {
                    Err(Fault::Damaged(_)) => self.salvage_tables(level, &first, &end).await?,
                    result => result?,
                }
                rewritten += 1;
                if rewritten % REWRITES_PER_SAVE == 0 {
                    state.save_manifest().await?;
                }
            }
        }
        if has_joining_drives || rewritten > 0 {
            state.save_manifest().await?;
        }
        if has_joining_drives {
            state.mirrors.drives().array().record_join(state.mirrors.slot, epoch, Ok(())).await?;
        }
        Ok(())
    }

    /// Drops the log's copies on drives that no longer hold this index, and adds a blank one on each that
    /// lacks it.
    async fn resync_log(&self, membership: &Membership) -> Result<(), Fault> {
        let IndexState { log, mirrors, resources, .. } = &*self.state;
        log.drop_obsolete_copies(mirrors);
        let lacking: Vec<_> = membership
            .index_drives(mirrors.id())
            .into_iter()
            .filter(|id| !log.drives().contains(id))
            .collect();
        if !lacking.is_empty() {
            let _permit = resources.checkpointing.acquire().await;
            // Write zeros, because the space may hold valid frames from an earlier time as a mirror.
            let blank =
                mirrors.write_copies(lacking, &vec![0; log.size()], AllocationPurpose::Growing).await?;
            log.add_copies(blank);
        }
        if mirrors.are_in_place(&log.spans(), membership) { Ok(()) } else { Err(Fault::Full) }
    }

    /// Copies the tables in one range of a level byte for byte, after damage in all copies has made a rewrite
    /// fail. The rows that are lost must not keep all the others from reaching the new mirrors.
    async fn salvage_tables(&self, level_number: u64, first: &[u8], end: &[u8]) -> Result<(), Fault> {
        let state = &self.state;
        let (_permit, levels) = (state.resources.compacting.acquire().await, state.levels());
        let slices =
            levels.iter().filter(|level| level.number == level_number).flat_map(|level| level.slices.iter());
        for Slice { table: old, .. } in slices.filter(|slice| *slice.first < *end && *first < *slice.end) {
            let new = old.salvage(&state.mirrors).await?;
            state.levels.replace(level::replace_table(&state.levels(), old, &new));
        }
        Ok(())
    }
}

/// The slices whose table has a bad copy or is on the wrong drives, each as (level number, first key, end).
pub(super) fn misplaced_slices(state: &IndexState, membership: &Membership) -> Vec<(u64, Vec<u8>, Vec<u8>)> {
    let wanted = membership.index_drives(state.mirrors.id());
    let is_misplaced = |slice: &&Slice| {
        // Nearly all tables pass this quick test.
        let is_usual = slice.table.pointer.copies.iter().map(Span::drive).eq(wanted.iter().copied());
        slice.table.needs_repair()
            || !(is_usual || state.mirrors.are_in_place(&slice.table.pointer.copies, membership))
    };
    let levels = state.levels();
    let misplaced = levels.iter().flat_map(|level| {
        let slices = level.slices.iter().filter(is_misplaced);
        slices.map(|slice| (level.number, slice.first.to_vec(), slice.end.to_vec()))
    });
    misplaced.collect()
}
