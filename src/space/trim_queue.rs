//! The zones that one index may have to trim on one drive.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use super::bitmap::Bitmap;
use crate::device::SECTOR;
use crate::runtime::Signal;
use crate::runtime::clock::{self, Instant};

/// A zone is trimmed once nothing has been allocated from it for this long. Space that is reused sooner is
/// not worth discarding.
const IDLE_TIME: Duration = Duration::from_secs(1);
/// The shortest free range that is discarded, in sectors (64 KiB). A shorter hole costs the file system more
/// to track than it gains.
pub(super) const MIN_HOLE_SECTORS: usize = (64 << 10) / SECTOR;

/// A zone that waits to be trimmed.
pub(super) struct QueuedZone {
    /// `Instant::default()` if nothing has been allocated from the zone since a release queued it.
    last_allocated: Instant,
    /// If false, the zone's only free sectors are its unwritten end, and no hole is worth punching.
    pub had_releases: bool,
}

/// Filled by the allocator, and emptied by the trim task. Zones are known by their numbers.
#[derive(Default)]
pub(super) struct TrimQueue {
    queued: RefCell<BTreeMap<u32, QueuedZone>>,
    /// Zones adopted at the start, whose holes a crash may have left unpunched.
    adopted: RefCell<Vec<u32>>,
    changed: Signal,
}

impl TrimQueue {
    /// Queues a zone that has just been leased, or in which sectors have been released (`had_releases`).
    pub fn push(&self, number: u32, had_releases: bool) {
        let last_allocated = if had_releases { Instant::default() } else { clock::now() };
        let mut queued = self.queued.borrow_mut();
        queued.entry(number).or_insert(QueuedZone { last_allocated, had_releases }).had_releases |=
            had_releases;
        self.changed.notify();
    }

    /// Queues an adopted zone if its `free` sectors include a range that is worth discarding.
    pub fn push_adopted(&self, number: u32, free: &Bitmap) {
        if free.ranges().any(|range| range.len() >= MIN_HOLE_SECTORS) {
            self.adopted.borrow_mut().push(number);
        }
    }

    /// Puts off the trimming of a zone that is still being allocated from.
    #[inline]
    pub fn record_allocation(&self, number: u32) {
        if let Some(zone) = self.queued.borrow_mut().get_mut(&number) {
            zone.last_allocated = clock::now();
        }
    }

    pub async fn wait_for_work(&self) {
        self.changed
            .wait_until(|| !self.queued.borrow().is_empty() || !self.adopted.borrow().is_empty())
            .await;
    }

    pub fn queued_zones(&self) -> Vec<u32> {
        self.queued.borrow().keys().copied().collect()
    }

    pub fn pop_adopted(&self) -> Option<u32> {
        self.adopted.borrow_mut().pop()
    }

    /// Takes the zone off the queue, if it has been idle for long enough.
    pub fn take_if_idle(&self, number: u32) -> Option<QueuedZone> {
        let mut queued = self.queued.borrow_mut();
        let last_allocated = queued.get(&number)?.last_allocated;
        (last_allocated == Instant::default() || clock::now().since(last_allocated) >= IDLE_TIME)
            .then(|| queued.remove(&number))?
    }
}
