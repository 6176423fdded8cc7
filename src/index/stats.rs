//! An index's size and upkeep, for the operator.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Index, tier};
use crate::drive::DriveId;

#[derive(Serialize, Deserialize)]
pub struct IndexStats {
    /// In runs, with the tombstones and the rows that newer ones hide.
    pub rows: u64,
    pub tombstones: u64,
    pub levels: u64,
    pub memtable_bytes: u64,
    pub compactions: u64,
    /// Since the start.
    pub compacted_rows: u64,
    pub checkpoints: u64,
    /// Of its objects and of its own structures.
    pub used_bytes: BTreeMap<DriveId, u64>,
    /// Why it takes no more writes.
    pub failure: Option<String>,
}

impl Index {
    pub fn stats(&self) -> IndexStats {
        let (tiers, frozen) =
            (self.tiers(), self.frozen.borrow().as_ref().map_or(0, |frozen| frozen.bytes()));
        let counts = tier::total(&tiers);
        IndexStats {
            rows: counts.rows,
            tombstones: counts.tombstones,
            levels: tiers.len() as u64,
            memtable_bytes: (self.active.borrow().bytes() + frozen) as u64,
            compactions: self.merges.borrow().len() as u64,
            compacted_rows: self.merged_rows.get(),
            checkpoints: self.checkpoints_saved.get(),
            used_bytes: self.space().used_bytes(),
            failure: self.ensure_working().err().map(|fault| fault.to_string()),
        }
    }
}
