//! The rows committed since the last checkpoint, in order.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::rc::Rc;

use super::{Row, Value};

/// What the tree and the allocator take for a row, beyond its bytes.
const ROW_OVERHEAD: usize = 112;

type Stored = Option<Rc<[u8]>>;

#[derive(Default)]
pub(super) struct Memtable {
    rows: RefCell<BTreeMap<Rc<[u8]>, Stored>>,
    bytes: Cell<usize>,
    tombstones: Cell<u64>,
}

fn row(stored: &Stored) -> Row {
    stored.clone().map(|bytes| Value { range: 0..bytes.len(), bytes })
}

impl Memtable {
    pub fn insert(&self, key: &[u8], value: Option<&[u8]>) {
        let charge = |value: Option<&[u8]>| ROW_OVERHEAD + key.len() + value.map_or(0, <[u8]>::len);
        self.bytes.update(|bytes| bytes + charge(value));
        self.tombstones.update(|count| count + u64::from(value.is_none()));
        if let Some(old) = self.rows.borrow_mut().insert(key.into(), value.map(Rc::from)) {
            self.bytes.update(|bytes| bytes - charge(old.as_deref()));
            self.tombstones.update(|count| count - u64::from(old.is_none()));
        }
    }

    pub fn get(&self, key: &[u8]) -> Option<Row> {
        self.rows.borrow().get(key).map(row)
    }

    /// Appends up to `count` rows, starting at `from`.
    pub fn read(&self, from: Bound<&[u8]>, count: usize, into: &mut VecDeque<(Rc<[u8]>, Row)>) {
        let rows = self.rows.borrow();
        let range = rows.range::<[u8], _>((from, Bound::Unbounded));
        into.extend(range.take(count).map(|(key, stored)| (key.clone(), row(stored))));
    }

    pub fn bytes(&self) -> usize {
        self.bytes.get()
    }

    pub fn tombstones(&self) -> u64 {
        self.tombstones.get()
    }

    /// Frees up to `count` rows, and returns whether any are left.
    pub fn shed(&self, count: usize) -> bool {
        let mut rows = self.rows.borrow_mut();
        (0..count).all(|_| rows.pop_first().is_some())
    }
}
