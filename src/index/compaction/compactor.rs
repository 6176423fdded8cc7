//! The task that plans an index's compactions, and runs them step by step.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use super::plan::{
    Compaction, Goal, MIN_TOMBSTONES_TO_PURGE, levels_worth_compacting, needs_full_compaction,
};
use super::step::take_step;
use crate::device::Fault;
use crate::index::checkpoint::bytes_to_save;
use crate::index::key_value::END;
use crate::index::state::IndexState;
use crate::index::table::level;
use crate::runtime::clock;

/// With this many compactions in progress, requests for a purge are ignored.
const MAX_COMPACTIONS: usize = 32;
/// The pause after a step has found no space, and while all work is waiting to be retried.
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// A step that finds no space is halved, down to this size.
const MIN_STEP_BYTES: usize = 8 << 10;
const RETRY_FAILED_AFTER: Duration = Duration::from_secs(2);
const RETRY_DAMAGED_AFTER: Duration = Duration::from_secs(60);

/// The compactions of one index.
pub struct Compactor {
    state: Rc<IndexState>,
    /// The unfinished compactions, in the order in which they were planned.
    compactions: RefCell<Vec<Compaction>>,
    compacted_rows: Cell<u64>,
    /// Whether a compaction with [`Goal::FreeSpace`] is to begin once the others have ended.
    is_space_wanted: Cell<bool>,
}

impl Compactor {
    pub fn new(state: Rc<IndexState>) -> Rc<Self> {
        Rc::new(Self {
            state,
            compactions: RefCell::default(),
            compacted_rows: Cell::new(0),
            is_space_wanted: Cell::new(false),
        })
    }

    pub fn in_progress(&self) -> usize {
        self.compactions.borrow().len()
    }

    /// How many keys compaction has processed since the index was opened.
    pub fn compacted_rows(&self) -> u64 {
        self.compacted_rows.get()
    }

    /// Asks for a compaction of all levels that drops every row that the memtables hide by now, or withdraws
    /// that request.
    pub fn set_space_wanted(&self, is_wanted: bool) {
        if !self.is_space_wanted.replace(is_wanted) && is_wanted {
            self.state.changed.notify();
        }
    }

    /// Whether a compaction that [`Self::set_space_wanted`] asked for has yet to end.
    pub fn is_freeing_space(&self) -> bool {
        let is_freeing =
            |compaction: &Compaction| compaction.goal == Goal::FreeSpace && compaction.from != END;
        self.is_space_wanted.get() || self.compactions.borrow().iter().any(is_freeing)
    }

    /// Asks that the tombstones from `from` up to `end` be dropped, with the rows that they hide. It is only
    /// a hint, and is ignored if the levels have few tombstones or a purge already covers the range.
    pub fn request_purge(&self, from: &[u8], end: &[u8]) {
        let mut compactions = self.compactions.borrow_mut();
        let is_covered =
            compactions.iter().any(|other| other.is_purge() && *other.from <= *from && *end <= *other.end);
        if !is_covered
            && !self.is_space_wanted.get()
            && compactions.len() < MAX_COMPACTIONS
            && level::total(&self.state.levels.borrow()).tombstones >= MIN_TOMBSTONES_TO_PURGE
        {
            compactions.push(Compaction::new(Goal::Purge, 0..=u64::MAX, from.to_vec(), end.to_vec()));
            self.state.changed.notify();
        }
    }

    /// Rewrites a range of one level into new tables, and returns when that is done. Its steps alternate with
    /// those of the other compactions. The caller saves the manifest.
    pub async fn rewrite(&self, level: u64, from: Vec<u8>, end: Vec<u8>) -> Result<(), Fault> {
        let mut compaction = Compaction::new(Goal::Rewrite, level..=level, from, end);
        loop {
            let _permit = self.state.resources.compacting.acquire().await;
            let Some(next) = take_step(&self.state, &compaction, &self.compacted_rows, &mut None).await?
            else {
                return Ok(());
            };
            compaction.from = next;
        }
    }

    /// Plans compactions and takes their steps, until the index fails.
    pub async fn run(self: Rc<Self>) {
        let (state, mut unsaved_bytes) = (&self.state, 0);
        while state.ensure_working().is_ok() {
            self.plan();
            // Take the latest compaction that may run. It is the smallest, so it overtakes the larger ones.
            let next = self
                .compactions
                .borrow()
                .iter()
                .rposition(|compaction| compaction.not_before <= clock::now());
            // Replaced tables keep their space until the manifest is saved. But a large manifest is saved
            // less often, so that it stays at about an eighth of the bytes written.
            let is_save_due = next.is_none()
                || unsaved_bytes >= 8 * bytes_to_save(&state.levels())
                || state.mirrors.allocator.is_using_reserve();
            if unsaved_bytes > 0 && is_save_due && state.save_manifest().await.is_ok() {
                unsaved_bytes = 0;
            }
            match next {
                Some(position) => unsaved_bytes += self.advance(position).await,
                None if unsaved_bytes > 0 || self.in_progress() > 0 => clock::sleep(RETRY_AFTER).await,
                None => {
                    let has_work = || {
                        self.plan();
                        self.in_progress() > 0
                    };
                    state.changed.wait_until(has_work).await;
                }
            }
        }
    }

    /// Adds a compaction if one is worthwhile among the levels that are newer than all those being merged.
    fn plan(&self) {
        let (mut compactions, levels) = (self.compactions.borrow_mut(), self.state.levels.borrow());
        if compactions.is_empty() && self.is_space_wanted.take() {
            let numbers = 0..=levels.first().map_or(0, |newest| newest.number);
            compactions.push(Compaction::new(Goal::FreeSpace, numbers, Vec::new(), END.to_vec()));
        }
        let newest_busy =
            compactions.iter().filter(|other| !other.is_purge()).map(|other| *other.levels.end()).max();
        let available = &levels[..levels.partition_point(|level| Some(level.number) > newest_busy)];
        let compact_all = compactions.is_empty()
            && needs_full_compaction(
                level::total(available),
                self.state.mirrors.allocator.is_using_reserve(),
            );
        let chosen = if compact_all { Some(available) } else { levels_worth_compacting(available) };
        if let Some([newest, .., oldest] | [newest @ oldest]) = chosen {
            let numbers = oldest.number..=newest.number;
            compactions.push(Compaction::new(Goal::FewerLevels, numbers, Vec::new(), END.to_vec()));
        }
    }

    /// Takes one step of the compaction at `position`, and returns roughly how many bytes of tables it
    /// replaced without saving the manifest.
    async fn advance(&self, position: usize) -> usize {
        let compaction = self.compactions.borrow()[position].clone();
        let mut key_after_damage = None;
        let permit = self.state.resources.compacting.acquire().await;
        let result = take_step(&self.state, &compaction, &self.compacted_rows, &mut key_after_damage).await;
        // On a full drive the step is saved at once, before a checkpoint can take the manifest's space.
        let is_saved = result.is_ok()
            && self.state.mirrors.allocator.is_using_reserve()
            && self.state.save_manifest().await.is_ok();
        drop(permit);
        let table_bytes = self.state.resources.limits.tables.table_bytes;
        let step_bytes = compaction.step_bytes.min(table_bytes);
        // `position` is still right, because other tasks only append to the list.
        let mut compactions = self.compactions.borrow_mut();
        let compaction = &mut compactions[position];
        match (result, key_after_damage) {
            (Ok(Some(next)), _) => {
                (compaction.from, compaction.step_bytes) = (next, step_bytes + step_bytes / 4)
            }
            // The damage has kept the levels apart, so the same compaction would be planned again at once. To
            // prevent that, this one stays in the list for a while, with nothing left to do.
            (Ok(None), _) if std::mem::take(&mut compaction.has_skipped_damage) && !compaction.is_purge() => {
                (compaction.from, compaction.not_before) = (END.to_vec(), clock::now() + RETRY_DAMAGED_AFTER);
            }
            (Ok(None), _) => drop(compactions.remove(position)),
            (Err(Fault::Full), _) if compaction.is_purge() => drop(compactions.remove(position)),
            (Err(Fault::Full), _) => {
                if step_bytes > MIN_STEP_BYTES {
                    compaction.step_bytes = step_bytes / 2;
                } else {
                    compaction.not_before = clock::now() + RETRY_AFTER;
                }
                return 0;
            }
            (Err(fault), key_after_damage) => {
                tracing::error!("index {} cannot compact its tables: {fault}", self.state.number());
                match key_after_damage {
                    Some(next) => (compaction.from, compaction.has_skipped_damage) = (next, true),
                    None => compaction.not_before = clock::now() + RETRY_FAILED_AFTER,
                }
                return 0;
            }
        }
        if is_saved { 0 } else { table_bytes }
    }
}
