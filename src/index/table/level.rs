//! A level: slices of tables, in key order and without overlap. A row in a newer level hides any row with the
//! same key in an older one.
//!
//! A compaction takes a range of keys out of a level by narrowing its slices, without rewriting their tables.
//! So it needs space for only one new table at a time, and can stop after any step.

use std::cell::Cell;
use std::rc::Rc;

use smallvec::SmallVec;

use super::filter::KeyHash;
use super::pages::Pages;
use super::reader::Table;
use super::slice::{RowCounts, Slice};
use crate::device::Fault;
use crate::index::key_value::ValueOrTombstone;

#[derive(Clone)]
pub struct Level {
    /// Identifies the level while the index is open. A newer level has a higher number.
    pub number: u64,
    pub slices: Pages,
    pub counts: RowCounts,
}

impl Level {
    /// The first slice that ends after `key`.
    #[inline]
    pub fn slice_for(&self, key: &[u8]) -> Option<&Slice> {
        self.slices.get(self.slices.position_for(key))
    }

    /// Returns this level without its rows from `from` up to `next`, and with the slices `added` in their
    /// place. `next` must be a key that the level has, or `END`, and `removed` must count the rows that are
    /// taken out.
    pub fn splice(
        &self,
        from: &[u8],
        next: &[u8],
        removed: RowCounts,
        added: Vec<(Slice, RowCounts)>,
    ) -> Self {
        let mut counts = RowCounts {
            rows: self.counts.rows - removed.rows,
            tombstones: self.counts.tombstones - removed.tombstones,
        };
        added.iter().for_each(|&(_, more)| counts += more);
        let added = added.into_iter().map(|(slice, _)| slice).collect();
        Self { number: self.number, slices: self.slices.splice(from, next, added), counts }
    }
}

/// The slices of all levels.
pub fn slices(levels: &[Level]) -> impl Iterator<Item = &Slice> {
    levels.iter().flat_map(|level| level.slices.iter())
}

/// Returns `levels` with `new` in every slice that has `old`.
pub fn replace_table(levels: &[Level], old: &Rc<Table>, new: &Rc<Table>) -> Rc<[Level]> {
    levels
        .iter()
        .map(|level| Level { slices: level.slices.replace_table(old, new), ..level.clone() })
        .collect()
}

pub fn total(levels: &[Level]) -> RowCounts {
    let mut total = RowCounts::default();
    levels.iter().for_each(|level| total += level.counts);
    total
}

/// Looks `key` up in `levels`, newest first. Returns `None` if no level has it, or if it has been deleted.
pub async fn get(
    levels: &[Level],
    key: &[u8],
    hash: KeyHash,
    misses: &Cell<u64>,
) -> Result<ValueOrTombstone, Fault> {
    let mut tables = SmallVec::<[&Table; 12]>::new();
    let slices = levels.iter().filter_map(|level| level.slice_for(key));
    tables.extend(slices.filter(|slice| *slice.first <= *key).map(|slice| &*slice.table));
    tables.iter().for_each(|table| table.prefetch(hash));
    for table in &tables {
        if let Some(row) = table.get(key, hash, misses).await? {
            return Ok(row);
        }
    }
    Ok(None)
}
