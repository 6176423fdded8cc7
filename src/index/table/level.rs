//! A tier: slices of runs, in order and without overlap. A newer tier's row hides an older one's.
//!
//! A merge takes a range of keys out of a tier by narrowing its slices, so it
//! needs room for one new run at a time and can stop after any.

use std::ops::AddAssign;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::filter::KeyHash;
use super::reader::Table;
use crate::drive::Fault;
use crate::index::key_value::ValueOrTombstone;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RowCounts {
    /// Tombstones included.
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

#[derive(Clone)]
pub struct Slice {
    pub table: Rc<Table>,
    /// Always a key of the run, so no slice is empty.
    pub first: Rc<[u8]>,
    pub end: Rc<[u8]>,
    /// Its rows, if it is known to be all of a large run without tombstones. Rewriting that gains nothing.
    pub movable: Option<RowCounts>,
}

#[derive(Clone)]
pub struct Level {
    /// Higher is newer.
    pub number: u64,
    pub slices: Rc<[Slice]>,
    pub counts: RowCounts,
}

impl Level {
    /// The first slice that ends after `key`, or the number of slices.
    pub fn slice_for(&self, key: &[u8]) -> usize {
        self.slices.partition_point(|slice| *slice.end <= *key)
    }

    /// Replaces the `removed` rows from `from` up to the tier's own key `next` with those of `added`.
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

pub fn total(levels: &[Level]) -> RowCounts {
    let mut total = RowCounts::default();
    levels.iter().for_each(|level| total += level.counts);
    total
}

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
