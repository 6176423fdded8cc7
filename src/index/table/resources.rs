//! What all tables on one core share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashSet;

use super::cache::{Cache, Part, TableId};
use crate::array::Drives;
use crate::runtime::{MemoryPool, Reservation, Signal};

/// A read holds its bytes this many times: in the drive's buffer, joined, and decoded.
const COPIES_PER_READ: usize = 3;
/// The reads in flight may take one byte for this many of the cache's, in addition to it.
const CACHE_BYTES_PER_READ_BYTE: usize = 8;

/// The sizes at which a structure is complete, and the next one is begun. Tests make them small.
#[derive(Clone, Copy)]
pub struct TableLimits {
    pub table_bytes: usize,
    pub partition_bytes: usize,
    /// How many slices of a level one page of the manifest lists.
    pub page_slices: usize,
}

pub struct TableResources {
    pub drives: Rc<Drives>,
    pub cache: Cache,
    pub limits: TableLimits,
    /// Limits the memory of the parts that are being read.
    reads: MemoryPool,
    being_read: RefCell<HashSet<(TableId, Part)>>,
    read_ended: Signal,
    repair_requests: Cell<u64>,
    repair_requested: Signal,
}

/// Keeps other tasks from reading one part of a table, until it is dropped.
pub(super) struct ReadTurn<'a>(&'a TableResources, (TableId, Part));

impl Drop for ReadTurn<'_> {
    fn drop(&mut self) {
        self.0.being_read.borrow_mut().remove(&self.1);
        self.0.read_ended.notify();
    }
}

impl TableResources {
    pub fn new(drives: Rc<Drives>, cache: Cache, limits: TableLimits) -> Self {
        let reads = MemoryPool::new(cache.budget() / CACHE_BYTES_PER_READ_BYTE);
        let (being_read, read_ended, repair_requests, repair_requested) = Default::default();
        Self { drives, cache, limits, reads, being_read, read_ended, repair_requests, repair_requested }
    }

    pub(super) async fn reserve_for_read(&self, bytes: usize) -> Reservation {
        self.reads.reserve(COPIES_PER_READ * bytes).await
    }

    /// Waits for any other task that is reading the part, which is then likely to be in the cache. So lookups
    /// that miss the same part share one read. Returns `None` after waiting: if the part is still not cached,
    /// the waiters read it side by side.
    pub(super) async fn take_turn(&self, table: TableId, part: Part) -> Option<ReadTurn<'_>> {
        if self.being_read.borrow_mut().insert((table, part)) {
            return Some(ReadTurn(self, (table, part)));
        }
        self.read_ended.wait_until(|| !self.being_read.borrow().contains(&(table, part))).await;
        None
    }

    pub(super) fn request_repair(&self) {
        self.repair_requests.update(|count| count + 1);
        self.repair_requested.notify();
    }

    /// How many of this core's tables have so far been found to need repair.
    pub fn repair_requests(&self) -> u64 {
        self.repair_requests.get()
    }

    /// Waits until [`Self::repair_requests`] differs from `seen`.
    pub async fn wait_for_repair_request(&self, seen: u64) {
        self.repair_requested.wait_until(|| self.repair_requests.get() != seen).await;
    }
}
