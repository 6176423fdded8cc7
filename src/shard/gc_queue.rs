//! What the [garbage collector](super::gc) has to do next.
//!
//! Garbage is marked by rows in the index, so no crash loses it. This queue only saves scanning for those
//! rows.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use crate::runtime::Signal;
use crate::schema::DataId;

/// Beyond this many ids, the collector finds the others by scanning the index.
const MAX_QUEUED_IDS: usize = 16_384;
pub const IDS_PER_BATCH: usize = 256;

#[derive(Debug, PartialEq)]
pub enum GcWork {
    /// Free these data ids, if they are marked as garbage.
    Free(Vec<DataId>),
    /// Remove the rows that deleted buckets have left behind.
    SweepOrphans,
    /// Scan the index for garbage marks, and free all that are found.
    ScanMarks,
}

pub struct GcQueue {
    ids: RefCell<BTreeSet<DataId>>,
    /// Whether the index may have garbage marks that are not in `ids`.
    needs_scan: Cell<bool>,
    /// Whether the index may have rows of a deleted bucket.
    needs_sweep: Cell<bool>,
    changed: Signal,
}

impl GcQueue {
    /// A new queue asks for a sweep and a scan, since the node may have stopped in the middle of either.
    pub fn new() -> Self {
        Self {
            ids: RefCell::default(),
            needs_scan: Cell::new(true),
            needs_sweep: Cell::new(true),
            changed: Signal::default(),
        }
    }

    /// Adds data that may be garbage.
    pub fn push(&self, data: DataId) {
        let mut ids = self.ids.borrow_mut();
        if ids.len() < MAX_QUEUED_IDS {
            ids.insert(data);
        } else {
            self.needs_scan.set(true);
        }
        self.changed.notify();
    }

    pub fn request_orphan_sweep(&self) {
        self.needs_sweep.set(true);
        self.changed.notify();
    }

    /// Makes the collector look for everything again, after it has failed at some work that it took.
    pub fn retry_all(&self) {
        self.needs_scan.set(true);
        self.needs_sweep.set(true);
    }

    /// Waits for work, and takes it from the queue.
    pub async fn next(&self) -> GcWork {
        let has_work = || self.needs_sweep.get() || self.needs_scan.get() || !self.ids.borrow().is_empty();
        self.changed.wait_until(has_work).await;
        let batch: Vec<_> =
            std::iter::from_fn(|| self.ids.borrow_mut().pop_first()).take(IDS_PER_BATCH).collect();
        if !batch.is_empty() {
            GcWork::Free(batch)
        } else if self.needs_sweep.take() {
            GcWork::SweepOrphans
        } else {
            self.needs_scan.set(false);
            GcWork::ScanMarks
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn id(number: usize) -> DataId {
        DataId::from_bytes(*(number as u128).to_be_bytes().last_chunk().unwrap())
    }

    fn drain(queue: &GcQueue) -> Vec<GcWork> {
        std::iter::from_fn(|| queue.next().now_or_never()).collect()
    }

    #[test]
    fn a_new_queue_looks_for_leftovers_after_the_ids_that_it_knows() {
        let queue = GcQueue::new();
        [2, 1, 2].into_iter().for_each(|number| queue.push(id(number)));
        assert_eq!(
            drain(&queue),
            [GcWork::Free(vec![id(1), id(2)]), GcWork::SweepOrphans, GcWork::ScanMarks]
        );
    }

    #[test]
    fn ids_that_do_not_fit_are_left_to_a_scan() {
        let queue = GcQueue::new();
        drain(&queue);
        (0..=MAX_QUEUED_IDS).for_each(|number| queue.push(id(number)));
        let work = drain(&queue);
        assert_eq!(work.len(), MAX_QUEUED_IDS / IDS_PER_BATCH + 1);
        assert_eq!(work.last(), Some(&GcWork::ScanMarks));
    }

    #[test]
    fn after_a_failure_everything_is_looked_for_again() {
        let queue = GcQueue::new();
        drain(&queue);
        queue.retry_all();
        assert_eq!(drain(&queue), [GcWork::SweepOrphans, GcWork::ScanMarks]);
    }
}
