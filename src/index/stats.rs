//! Figures about an index's size and background work, for the status and the metrics.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::checkpointer::Checkpointer;
use super::compaction::Compactor;
use super::state::IndexState;
use super::table::level;
use crate::array::DriveId;

#[derive(Serialize, Deserialize)]
pub struct IndexStats {
    /// The rows in all levels, including tombstones and rows that newer ones hide. The memtables are not
    /// counted.
    pub rows: u64,
    pub tombstones: u64,
    pub levels: u64,
    pub memtable_bytes: u64,
    /// How many compactions are planned or in progress.
    pub compactions: u64,
    /// How many keys compaction has processed since the node started.
    pub compacted_rows: u64,
    /// How many parts of tables lookups have had to read from the drives since the node started.
    pub lookup_misses: u64,
    /// How many checkpoints have been completed since the node started.
    pub checkpoints: u64,
    /// The space allocated on each drive, both for objects and for the index's own structures.
    pub used_bytes: BTreeMap<DriveId, u64>,
    /// Why the index takes no more writes, if it has failed.
    pub failure: Option<String>,
}

impl IndexStats {
    pub(super) fn collect(state: &IndexState, compactor: &Compactor, checkpointer: &Checkpointer) -> Self {
        let levels = state.levels();
        let frozen_bytes = state.frozen.borrow().as_ref().map_or(0, |frozen| frozen.bytes());
        let counts = level::total(&levels);
        Self {
            rows: counts.rows,
            tombstones: counts.tombstones,
            levels: levels.len() as u64,
            memtable_bytes: (state.active.borrow().bytes() + frozen_bytes) as u64,
            compactions: compactor.in_progress() as u64,
            compacted_rows: compactor.compacted_rows(),
            lookup_misses: state.lookup_misses.get(),
            checkpoints: checkpointer.completed(),
            used_bytes: state.mirrors.allocator.used_bytes(),
            failure: state.ensure_working().err().map(|fault| fault.to_string()),
        }
    }
}
