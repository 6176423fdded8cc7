//! A core's cache of table footers and table blocks. It evicts the least recently used, to stay within a
//! budget of bytes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::fast::RandomState;
use hashlink::LinkedHashMap;

use super::footer::Footer;

/// The memory that an entry takes beyond its bytes, in the map and in the allocator.
const ENTRY_OVERHEAD: usize = 112;

/// Identifies a table in the cache. An id is never reused, and never stored.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct TableId(u64);

/// The cache that all indices on one core share.
pub struct Cache {
    budget: usize,
    next_table_id: Cell<u64>,
    footers: Lru<TableId, Rc<Footer>>,
    blocks: Lru<(TableId, usize), Rc<[u8]>>,
}

impl Cache {
    pub fn new(budget: usize) -> Self {
        Self { budget, next_table_id: Cell::new(0), footers: Lru::new(), blocks: Lru::new() }
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    pub(super) fn new_table_id(&self) -> TableId {
        TableId(self.next_table_id.replace(self.next_table_id.get() + 1))
    }

    #[inline]
    pub(super) fn footer(&self, table: TableId) -> Option<Rc<Footer>> {
        self.footers.get(&table)
    }

    pub(super) fn block(&self, table: TableId, number: usize) -> Option<Rc<[u8]>> {
        self.blocks.get(&(table, number))
    }

    pub(super) fn insert_footer(&self, table: TableId, footer: Rc<Footer>) {
        self.footers.insert(table, footer.bytes(), footer);
        self.evict();
    }

    pub(super) fn insert_block(&self, table: TableId, number: usize, block: Rc<[u8]>) {
        self.blocks.insert((table, number), block.len(), block);
        self.evict();
    }

    /// Removes a table that no longer exists, with its blocks numbered below `blocks`. If they were left to
    /// age out, the blocks of compacted tables would in time fill the budget, however small the index.
    pub(super) fn remove_table(&self, table: TableId, blocks: usize) {
        self.footers.remove(&table);
        (0..blocks).for_each(|number| self.blocks.remove(&(table, number)));
    }

    #[cfg(test)]
    pub fn block_bytes(&self) -> usize {
        self.blocks.bytes.get()
    }

    /// Evicts until the cache fits its budget. A footer saves a read for every key of its table, so blocks go
    /// first, until they are down to an eighth of the budget.
    fn evict(&self) {
        while self.footers.bytes.get() + self.blocks.bytes.get() > self.budget {
            if self.blocks.bytes.get() > self.budget / 8 {
                self.blocks.remove_oldest();
            } else {
                self.footers.remove_oldest();
            }
        }
    }
}

/// A map in order of last use, which also sums the sizes of its entries.
struct Lru<Key, Item> {
    entries: RefCell<LinkedHashMap<Key, (usize, Item), RandomState>>,
    bytes: Cell<usize>,
}

impl<Key: Eq + std::hash::Hash, Item: Clone> Lru<Key, Item> {
    fn new() -> Self {
        Self { entries: RefCell::default(), bytes: Cell::new(0) }
    }

    fn get(&self, key: &Key) -> Option<Item> {
        self.entries.borrow_mut().to_back(key).map(|(_, item)| item.clone())
    }

    fn insert(&self, key: Key, bytes: usize, item: Item) {
        self.bytes.update(|total| total + bytes + ENTRY_OVERHEAD);
        self.subtract_size(self.entries.borrow_mut().insert(key, (bytes, item)));
    }

    fn remove(&self, key: &Key) {
        self.subtract_size(self.entries.borrow_mut().remove(key));
    }

    fn remove_oldest(&self) {
        self.subtract_size(self.entries.borrow_mut().pop_front().map(|(_, entry)| entry));
    }

    fn subtract_size(&self, removed: Option<(usize, Item)>) {
        if let Some((bytes, _)) = removed {
            self.bytes.update(|total| total - bytes - ENTRY_OVERHEAD);
        }
    }
}
