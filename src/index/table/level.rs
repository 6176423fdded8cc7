//! A level: slices of tables, in key order and without overlap. A row in a newer level hides any row with the
//! same key in an older one.
//!
//! A compaction takes a range of keys out of a level by narrowing its slices, without rewriting their tables.
//! So it needs space for only one new table at a time, and can stop after any step.

use std::ops::AddAssign;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::filter::KeyHash;
use super::reader::Table;
use crate::device::Fault;
use crate::index::key_value::ValueOrTombstone;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RowCounts {
    /// All rows, including the tombstones.
    pub rows: u64,
    pub tombstones: u64,
}

impl RowCounts {
    pub fn add_row(&mut self, tombstone: bool) {
        *self += Self { rows: 1, tombstones: tombstone.into() };
    }
}

impl AddAssign for RowCounts {
    fn add_assign(&mut self, other: Self) {
        self.rows += other.rows;
        self.tombstones += other.tombstones;
    }
}

/// The part of a table that belongs to a level: its rows from `first` up to, but not including, `end`. Any
/// other rows of the table have been compacted away, or belong to another slice.
#[derive(Clone)]
pub struct Slice {
    pub table: Rc<Table>,
    /// This is always a key that the table has, so no slice is empty.
    pub first: Rc<[u8]>,
    pub end: Rc<[u8]>,
    /// The slice's row counts, if it is known to be the whole of a large table without tombstones. Rewriting
    /// such a table gains nothing, so compaction may move it instead. This is not stored, so it is `None`
    /// after a restart.
    pub movable: Option<RowCounts>,
}

#[derive(Clone)]
pub struct Level {
    /// Identifies the level while the index is open. A newer level has a higher number.
    pub number: u64,
    pub slices: Rc<[Slice]>,
    pub counts: RowCounts,
}

impl Level {
    /// The index of the first slice that ends after `key`. If none does, it is the number of slices.
    pub fn slice_for(&self, key: &[u8]) -> usize {
        self.slices.partition_point(|slice| *slice.end <= *key)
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
        let before = self.slices.iter().take_while(|slice| *slice.first < *from).map(|slice| {
            if *slice.end > *from {
                Slice { end: from.into(), movable: None, ..slice.clone() }
            } else {
                slice.clone()
            }
        });
        let after = self.slices[self.slice_for(next)..].iter().map(|slice| {
            if *slice.first < *next {
                Slice { first: next.into(), movable: None, ..slice.clone() }
            } else {
                slice.clone()
            }
        });
        let mut counts = RowCounts {
            rows: self.counts.rows - removed.rows,
            tombstones: self.counts.tombstones - removed.tombstones,
        };
        added.iter().for_each(|&(_, more)| counts += more);
        let added = added.into_iter().map(|(slice, _)| slice);
        Self { number: self.number, slices: before.chain(added).chain(after).collect(), counts }
    }
}

/// The slices of all levels.
pub fn slices(levels: &[Level]) -> impl Iterator<Item = &Slice> {
    levels.iter().flat_map(|level| level.slices.iter())
}

/// Returns `levels` with `new` in every slice that has `old`.
pub fn replace_table(levels: &[Level], old: &Rc<Table>, new: &Rc<Table>) -> Rc<[Level]> {
    let replace = |slice: &Slice| Slice {
        table: if Rc::ptr_eq(&slice.table, old) { new } else { &slice.table }.clone(),
        ..slice.clone()
    };
    levels
        .iter()
        .map(|level| Level { slices: level.slices.iter().map(replace).collect(), ..level.clone() })
        .collect()
}

pub fn total(levels: &[Level]) -> RowCounts {
    let mut total = RowCounts::default();
    levels.iter().for_each(|level| total += level.counts);
    total
}

/// Looks `key` up in `levels`, newest first. Returns `None` if no level has it, or if it has been deleted.
pub async fn get(levels: &[Level], key: &[u8], hash: KeyHash) -> Result<ValueOrTombstone, Fault> {
    for level in levels {
        if let Some(slice) = level.slices.get(level.slice_for(key)).filter(|slice| *slice.first <= *key)
            && let Some(row) = slice.table.get(key, hash).await?
        {
            return Ok(row);
        }
    }
    Ok(None)
}
