//! The parts of runs that a core has read lately, within a budget of bytes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::fast::RandomState;
use hashlink::LinkedHashMap;

use super::run::Summary;

/// What the map and the allocator take for an entry, beyond its bytes.
const ENTRY_OVERHEAD: usize = 112;

/// Names a run for as long as this process lives.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct RunKey(u64);

pub struct Cache {
    budget: usize,
    runs_seen: Cell<u64>,
    summaries: Lru<RunKey, Rc<Summary>>,
    blocks: Lru<(RunKey, usize), Rc<[u8]>>,
}

impl Cache {
    pub fn new(budget: usize) -> Self {
        Self { budget, runs_seen: Cell::new(0), summaries: Lru::new(), blocks: Lru::new() }
    }

    pub(super) fn new_key(&self) -> RunKey {
        RunKey(self.runs_seen.replace(self.runs_seen.get() + 1))
    }

    pub(super) fn summary(&self, run: RunKey) -> Option<Rc<Summary>> {
        self.summaries.get(&run)
    }

    pub(super) fn block(&self, run: RunKey, number: usize) -> Option<Rc<[u8]>> {
        self.blocks.get(&(run, number))
    }

    pub(super) fn keep_summary(&self, run: RunKey, summary: Rc<Summary>) {
        self.summaries.insert(run, summary.bytes(), summary);
        self.evict();
    }

    pub(super) fn keep_block(&self, run: RunKey, number: usize, block: Rc<[u8]>) {
        self.blocks.insert((run, number), block.len(), block);
        self.evict();
    }

    /// Left to age, the blocks of merged runs would in time fill the budget, however small the index.
    pub(super) fn forget(&self, run: RunKey, blocks: usize) {
        self.summaries.remove(&run);
        (0..blocks).for_each(|number| self.blocks.remove(&(run, number)));
    }

    #[cfg(test)]
    pub(super) fn block_bytes(&self) -> usize {
        self.blocks.bytes.get()
    }

    /// A summary saves a read for every key of its run, so blocks go first, down to an eighth of the budget.
    fn evict(&self) {
        while self.summaries.bytes.get() + self.blocks.bytes.get() > self.budget {
            if self.blocks.bytes.get() > self.budget / 8 {
                self.blocks.remove_oldest();
            } else {
                self.summaries.remove_oldest();
            }
        }
    }
}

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
        self.refund(self.entries.borrow_mut().insert(key, (bytes, item)));
    }

    fn remove(&self, key: &Key) {
        self.refund(self.entries.borrow_mut().remove(key));
    }

    fn remove_oldest(&self) {
        self.refund(self.entries.borrow_mut().pop_front().map(|(_, entry)| entry));
    }

    fn refund(&self, removed: Option<(usize, Item)>) {
        if let Some((bytes, _)) = removed {
            self.bytes.update(|total| total - bytes - ENTRY_OVERHEAD);
        }
    }
}
