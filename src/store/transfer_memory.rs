//! Limits how many bodies a core moves at once.
//!
//! A transfer whose client stalls may keep one block of the heap. So each transfer takes one block of this
//! budget, and a request that finds none left is refused with [`StoreError::Busy`]. Most of
//! the budget is seldom in use, so that part is lent to the index's cache.

use std::cell::Cell;
use std::time::Duration;

use crate::index::Cache;
use crate::runtime::{Permit, Semaphore, Signal, yield_now};
use crate::schema::BLOCK;
use crate::shard::StoreError;

/// A loan that has been reduced is raised again after this long, if the memory is free.
const RAISE_LOAN_AFTER: Duration = Duration::from_secs(1);
/// The cache gives back this much at a time, since each footer must be freed by itself.
const BYTES_PER_YIELD: usize = 1 << 20;

/// One core's budget for transfers, in blocks.
pub struct TransferMemory {
    free: Semaphore,
    total: usize,
    /// How many blocks the cache may use. They still count as free.
    lent: Cell<usize>,
    loan_needed: Signal,
}

impl TransferMemory {
    pub(super) fn new(blocks: usize) -> Self {
        Self {
            free: Semaphore::new(blocks),
            total: blocks,
            lent: Cell::new(0),
            loan_needed: Signal::default(),
        }
    }

    pub fn total_blocks(&self) -> usize {
        self.total
    }

    pub fn used_blocks(&self) -> usize {
        self.total - self.free.available()
    }

    /// Whether less than `eighths` eighths of the budget are free.
    pub fn is_short(&self, eighths: usize) -> bool {
        self.free.available() * 8 < self.total * eighths
    }

    /// Takes one block, until the permit is dropped.
    pub(super) fn take_block(&self) -> Result<Permit, StoreError> {
        if self.free.available() <= self.lent.get() {
            self.loan_needed.notify();
        }
        self.free.try_acquire().ok_or(StoreError::Busy)
    }

    /// Takes `bytes` for another use, such as a query or a remote's connection, if at least `eighths_left`
    /// eighths of the budget stay free for ordinary transfers.
    pub fn borrow(&self, bytes: usize, eighths_left: usize) -> Option<Vec<Permit>> {
        let blocks = bytes.div_ceil(BLOCK);
        let fits = self.free.available() >= blocks + self.total * eighths_left / 8;
        fits.then(|| (0..blocks).filter_map(|_| self.take_block().ok()).collect())
    }

    /// Keeps lending the cache the blocks that are free, except for a quarter of the budget. Transfers never
    /// wait for the loan: it shrinks as soon as they have taken that quarter.
    pub(super) async fn lend_to(&self, cache: &Cache) {
        loop {
            let loan = self.free.available().saturating_sub(self.total / 4);
            self.lent.set(loan);
            while cache.loan() != loan * BLOCK {
                cache.set_loan(cache.loan().saturating_sub(BYTES_PER_YIELD).max(loan * BLOCK));
                yield_now().await;
            }
            let is_needed = || self.free.available() < loan;
            if loan == self.total - self.total / 4 {
                self.loan_needed.wait_until(is_needed).await;
            } else {
                self.loan_needed.wait_until_timeout(RAISE_LOAN_AFTER, is_needed).await;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;
    use crate::runtime::{Executor, clock, spawn};

    #[test]
    fn the_cache_is_lent_only_what_transfers_leave_free() {
        Executor::simulated(0).run(async {
            let parts = Rc::new((TransferMemory::new(400), Cache::new(0)));
            let (lender, (memory, cache)) = (parts.clone(), &*parts);
            spawn(async move { lender.0.lend_to(&lender.1).await });
            let mut taken = Vec::new();
            for (blocks, loan) in [(0, 300), (100, 300), (1, 199), (299, 0)] {
                taken.extend(memory.borrow(blocks * BLOCK, 0).unwrap());
                clock::sleep(Duration::from_millis(1)).await;
                assert_eq!(cache.loan(), loan * BLOCK);
            }
            taken.clear();
            clock::sleep(2 * RAISE_LOAN_AFTER).await;
            assert_eq!(cache.loan(), 300 * BLOCK);
        });
    }
}
