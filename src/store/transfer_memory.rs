//! Limits how many bodies a core moves at once.
//!
//! A transfer whose client stalls may keep one block of the heap. So each transfer takes one block of this
//! budget, and a request that finds none left is refused with [`StoreError::Busy`].

use crate::runtime::{Permit, Semaphore};
use crate::schema::BLOCK;
use crate::shard::StoreError;

/// One core's budget for transfers, in blocks.
pub struct TransferMemory {
    free: Semaphore,
    total: usize,
}

impl TransferMemory {
    pub(super) fn new(blocks: usize) -> Self {
        Self { free: Semaphore::new(blocks), total: blocks }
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
        self.free.try_acquire().ok_or(StoreError::Busy)
    }

    /// Takes `bytes` for another use, such as a query or a remote's connection, if at least `eighths_left`
    /// eighths of the budget stay free for ordinary transfers.
    pub fn borrow(&self, bytes: usize, eighths_left: usize) -> Option<Vec<Permit>> {
        let blocks = bytes.div_ceil(BLOCK);
        let fits = self.free.available() >= blocks + self.total * eighths_left / 8;
        fits.then(|| (0..blocks).filter_map(|_| self.free.try_acquire()).collect())
    }
}
