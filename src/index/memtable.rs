//! The memtable: the rows that have been committed since the last checkpoint, in memory and in key order.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::collections::{BTreeSet, VecDeque};
use std::hint::black_box;
use std::ops::Bound;
use std::rc::Rc;

use foldhash::HashMap;

use super::key_value::{FIRST_USER_KEY, Value, ValueOrTombstone};
use super::table::KeyHash;

/// The memory that a row takes beyond its key and value: in the tree, in the hash map and in the allocator.
const ROW_OVERHEAD: usize = 136;

/// One row: its key and then its value, in a single allocation. Entries are compared by key alone.
#[derive(Clone)]
pub struct Entry {
    bytes: Rc<[u8]>,
    key_len: u32,
    is_tombstone: bool,
}

impl Entry {
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.bytes[..self.key_len as usize]
    }

    #[inline]
    pub fn value(&self) -> Option<&[u8]> {
        (!self.is_tombstone).then(|| &self.bytes[self.key_len as usize..])
    }

    /// Loads the start of the row into the CPU's cache. These loads overlap with each other and with those of
    /// the next rows, whereas a decoder would wait for one cache line after another.
    fn prefetch(&self) {
        for offset in [64, 128, 192] {
            black_box(self.bytes.get(offset).or(self.bytes.last()).copied());
        }
    }

    fn to_value(&self) -> ValueOrTombstone {
        (!self.is_tombstone)
            .then(|| Value { bytes: self.bytes.clone(), range: self.key_len as usize..self.bytes.len() })
    }
}

impl std::borrow::Borrow<[u8]> for Entry {
    fn borrow(&self) -> &[u8] {
        self.key()
    }
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(other.key())
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Entry {}

#[derive(Default)]
pub struct Memtable {
    rows: RefCell<BTreeSet<Entry>>,
    /// For each hash of a key, the row that was last inserted with it. Lookups try this first, because
    /// walking the tree causes many cache misses. They need the tree only if two keys have the same hash.
    by_hash: RefCell<HashMap<KeyHash, Entry>>,
    bytes: Cell<usize>,
    tombstones: Cell<u64>,
    has_deletes: Cell<bool>,
}

impl Memtable {
    /// Adds or replaces the row of `key`. A `value` of `None` is a tombstone.
    pub fn insert(&self, key: &[u8], value: Option<&[u8]>) {
        let bytes = [key, value.unwrap_or_default()].concat().into();
        let entry = Entry { bytes, key_len: key.len() as u32, is_tombstone: value.is_none() };
        self.bytes.update(|bytes| bytes + ROW_OVERHEAD + entry.bytes.len());
        self.tombstones.update(|count| count + u64::from(entry.is_tombstone));
        self.has_deletes.update(|has| has || (entry.is_tombstone && key >= FIRST_USER_KEY));
        self.by_hash.borrow_mut().insert(KeyHash::of(key), entry.clone());
        if let Some(old) = self.rows.borrow_mut().replace(entry) {
            self.bytes.update(|bytes| bytes - ROW_OVERHEAD - old.bytes.len());
            self.tombstones.update(|count| count - u64::from(old.is_tombstone));
        }
    }

    /// Returns `None` if this memtable has no row for `key`, not even a tombstone.
    pub fn get(&self, key: &[u8], hash: KeyHash) -> Option<ValueOrTombstone> {
        match self.by_hash.borrow().get(&hash)? {
            entry if entry.key() == key => Some(entry.to_value()),
            _ => self.rows.borrow().get(key).map(Entry::to_value),
        }
    }

    /// Appends up to `count` rows to `into`, in key order and starting at `from`.
    pub fn read(&self, from: Bound<&[u8]>, count: usize, into: &mut VecDeque<Entry>) {
        for entry in self.rows.borrow().range::<[u8], _>((from, Bound::Unbounded)).take(count) {
            entry.prefetch();
            into.push_back(entry.clone());
        }
    }

    /// An estimate of the memory that the rows take.
    pub fn bytes(&self) -> usize {
        self.bytes.get()
    }

    /// An estimate of the size of the rows as tables.
    pub fn table_bytes(&self) -> usize {
        /// A row's three lengths, and its bits in the filter.
        const STORED_OVERHEAD: usize = 8;
        self.bytes() - self.rows.borrow().len() * (ROW_OVERHEAD - STORED_OVERHEAD)
    }

    pub fn rows(&self) -> u64 {
        self.rows.borrow().len() as u64
    }

    pub fn tombstones(&self) -> u64 {
        self.tombstones.get()
    }

    /// Whether a row has been deleted that is not the space map's. That map deletes a row whenever a zone
    /// fills up, which frees next to nothing.
    pub fn has_deletes(&self) -> bool {
        self.has_deletes.get()
    }

    /// Frees up to `count` rows, and returns whether more may be left. The memtable must not be read
    /// afterwards.
    pub fn free_rows(&self, count: usize) -> bool {
        self.by_hash.borrow_mut().extract_if(|_, _| true).take(count).for_each(drop);
        let mut rows = self.rows.borrow_mut();
        (0..count).all(|_| rows.pop_first().is_some())
    }
}

#[test]
fn keys_with_the_same_hash_are_told_apart() {
    let (memtable, hash) = (Memtable::default(), KeyHash::of(b"b"));
    memtable.insert(b"a", Some(b"1"));
    memtable.insert(b"b", Some(b"2"));
    assert_eq!(memtable.get(b"a", hash).flatten().as_deref(), Some(&b"1"[..]));
    assert!(memtable.get(b"c", hash).is_none());
}

#[test]
fn a_tombstone_of_the_space_map_is_no_delete() {
    let memtable = Memtable::default();
    memtable.insert(&[0, 1], None);
    assert!(!memtable.has_deletes());
    memtable.insert(FIRST_USER_KEY, None);
    assert!(memtable.has_deletes());
}
