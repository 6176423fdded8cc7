//! A slice, which is the part of a table that belongs to a level.

use std::ops::AddAssign;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::reader::Table;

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
