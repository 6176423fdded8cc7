//! A core's cache of the tables' footers, partitions and blocks. It evicts the least recently used, to stay
//! within a budget of bytes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::fast::RandomState;
use hashlink::LinkedHashMap;

use super::block_index::BlockIndex;

/// The memory that an entry takes beyond its bytes, in the map and in the allocator.
const ENTRY_OVERHEAD: usize = 160;

/// Identifies a table in the cache. An id is never reused, and never stored.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct TableId(u64);

/// A part of a table that is read and cached as a whole. Partitions and blocks are numbered through the
/// table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Part {
    Footer,
    Partition(u32),
    Block(u32),
}

/// The cache that all indices on one core share.
pub struct Cache {
    budget: usize,
    /// The memory of other structures that counts against the budget.
    charged: Cell<usize>,
    /// Memory beyond the budget that its owner doesn't need at present. Only footers use it.
    loan: Cell<usize>,
    has_warned: Cell<bool>,
    next_table_id: Cell<u64>,
    footers: Lru<TableId, Rc<BlockIndex>>,
    partitions: Lru<(TableId, u32), Rc<BlockIndex>>,
    blocks: Lru<(TableId, u32), Rc<[u8]>>,
}

impl Cache {
    pub fn new(budget: usize) -> Self {
        let (charged, loan, has_warned, next_table_id) = Default::default();
        Self {
            budget,
            charged,
            loan,
            has_warned,
            next_table_id,
            footers: Lru::new(),
            partitions: Lru::new(),
            blocks: Lru::new(),
        }
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    /// Makes room for a structure that must stay in memory, and has changed from `old` to `new` bytes. The
    /// cache shrinks to an eighth of its budget for such structures, but no further.
    pub fn recharge(&self, old: usize, new: usize) {
        self.charged.update(|bytes| bytes + new - old);
        if self.charged.get() > self.budget && !self.has_warned.replace(true) {
            tracing::warn!(
                "a core's indices and catalog have outgrown its share of --memory; raise --memory"
            );
        }
        self.evict();
    }

    pub fn loan(&self) -> usize {
        self.loan.get()
    }

    /// Lets the footers use that much memory beyond the budget, and evicts those that a smaller loan leaves
    /// no room for.
    pub fn set_loan(&self, bytes: usize) {
        self.loan.set(bytes);
        self.evict();
    }

    pub(super) fn new_table_id(&self) -> TableId {
        TableId(self.next_table_id.replace(self.next_table_id.get() + 1))
    }

    #[inline]
    pub(super) fn footer(&self, table: TableId) -> Option<Rc<BlockIndex>> {
        self.footers.get(&table)
    }

    #[inline]
    pub(super) fn partition(&self, table: TableId, number: u32) -> Option<Rc<BlockIndex>> {
        self.partitions.get(&(table, number))
    }

    pub(super) fn block(&self, table: TableId, number: u32) -> Option<Rc<[u8]>> {
        self.blocks.get(&(table, number))
    }

    pub(super) fn insert_footer(&self, table: TableId, footer: Rc<BlockIndex>) {
        self.footers.insert(table, footer.bytes(), footer);
        self.evict();
    }

    pub(super) fn insert_partition(&self, table: TableId, number: u32, partition: Rc<BlockIndex>) {
        self.partitions.insert((table, number), partition.bytes(), partition);
        self.evict();
    }

    pub(super) fn insert_block(&self, table: TableId, number: u32, block: Rc<[u8]>) {
        self.blocks.insert((table, number), block.len(), block);
        self.evict();
    }

    /// Whether a partition can be added without evicting another, or a footer.
    pub(super) fn has_room_for_partitions(&self) -> bool {
        self.footer_bytes_beyond_loan() + self.partitions.bytes.get() < self.limit() / 8 * 7
    }

    /// Removes a table that no longer exists, with that many of its first partitions and blocks. If they were
    /// left to age out, the parts of compacted tables would in time fill the budget, however small the index.
    pub(super) fn remove_table(&self, table: TableId, partitions: u32, blocks: u32) {
        self.footers.remove(&table);
        (0..partitions).for_each(|number| self.partitions.remove(&(table, number)));
        (0..blocks).for_each(|number| self.blocks.remove(&(table, number)));
    }

    #[cfg(test)]
    pub fn block_bytes(&self) -> usize {
        self.blocks.bytes.get()
    }

    fn footer_bytes_beyond_loan(&self) -> usize {
        self.footers.bytes.get().saturating_sub(self.loan.get())
    }

    fn limit(&self) -> usize {
        self.budget.saturating_sub(self.charged.get()).max(self.budget / 8)
    }

    /// Evicts until the cache fits its limit. For its size, a footer saves the most reads and a block the
    /// fewest. So blocks go first and then partitions, until each kind is down to a sixteenth of the limit.
    fn evict(&self) {
        let limit = self.limit();
        while self.footer_bytes_beyond_loan() + self.partitions.bytes.get() + self.blocks.bytes.get() > limit
        {
            if self.blocks.bytes.get() > limit / 16 {
                self.blocks.remove_oldest();
            } else if self.partitions.bytes.get() > limit / 16 {
                self.partitions.remove_oldest();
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

#[test]
fn only_footers_use_a_loan_and_they_give_it_back() {
    let cache = Cache::new(100_000);
    let footer = Rc::new(BlockIndex { filter: vec![0; 1000 - ENTRY_OVERHEAD], ..BlockIndex::default() });
    cache.set_loan(200_000);
    (0..500).for_each(|number| cache.insert_block(TableId(0), number, [0; 1000 - ENTRY_OVERHEAD].into()));
    assert_eq!(cache.blocks.bytes.get(), 100_000);
    (0..500).for_each(|_| cache.insert_footer(cache.new_table_id(), footer.clone()));
    assert_eq!([cache.footers.bytes.get(), cache.blocks.bytes.get()], [294_000, 6000]);
    cache.set_loan(0);
    assert_eq!([cache.footers.bytes.get(), cache.blocks.bytes.get()], [94_000, 6000]);
}
