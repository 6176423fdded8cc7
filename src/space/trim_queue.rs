//! The zones that one index may have to trim on one drive.

use std::cell::{Cell, RefCell};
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
    /// How many of `queued` have had releases.
    released: Cell<usize>,
    changed: Signal,
    shortened: Signal,
    /// Notified when the backlog has reached `wakes_at`.
    grown: Signal,
    wakes_at: Cell<usize>,
}

impl TrimQueue {
    /// Queues a zone that has just been leased, or in which sectors have been released (`had_releases`).
    pub fn push(&self, number: u32, had_releases: bool) {
        let last_allocated = if had_releases { Instant::default() } else { clock::now() };
        let mut queued = self.queued.borrow_mut();
        let zone = queued.entry(number).or_insert(QueuedZone { last_allocated, had_releases: false });
        self.released.update(|count| count + usize::from(had_releases && !zone.had_releases));
        zone.had_releases |= had_releases;
        if self.backlog() >= self.wakes_at.get() {
            self.grown.notify();
        }
        self.changed.notify();
    }

    /// Queues an adopted zone if its `free` sectors include a range that is worth discarding.
    pub fn push_adopted(&self, number: u32, free: &Bitmap) {
        if free.ranges().any(|range| range.len() >= MIN_HOLE_SECTORS) {
            self.adopted.borrow_mut().push(number);
            self.changed.notify();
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

    pub fn has_releases(&self, number: u32) -> bool {
        self.queued.borrow().get(&number).is_some_and(|zone| zone.had_releases)
    }

    /// How many zones wait with released sectors. They all stay in memory until they have been trimmed.
    pub fn backlog(&self) -> usize {
        self.released.get()
    }

    pub async fn wait_for_backlog_below(&self, limit: usize) {
        self.shortened.wait_until(|| self.backlog() < limit).await;
    }

    /// Returns whether the backlog has reached `limit` within `time`.
    pub async fn backlog_reaches(&self, limit: usize, time: Duration) -> bool {
        self.wakes_at.set(limit);
        self.grown.wait_until_timeout(time, || self.backlog() >= limit).await
    }

    pub fn remove(&self, number: u32) -> Option<QueuedZone> {
        let zone = self.queued.borrow_mut().remove(&number)?;
        self.released.update(|count| count - usize::from(zone.had_releases));
        self.shortened.notify();
        Some(zone)
    }

    /// Takes the zone off the queue, if it has been idle for long enough. If the trim task `is_behind`, it
    /// also takes any zone that has had releases.
    pub fn take_if_due(&self, number: u32, is_behind: bool) -> Option<QueuedZone> {
        let is_due = |zone: &QueuedZone| {
            zone.last_allocated == Instant::default()
                || clock::now().since(zone.last_allocated) >= IDLE_TIME
                || (is_behind && zone.had_releases)
        };
        let is_due = self.queued.borrow().get(&number).is_some_and(is_due);
        is_due.then(|| self.remove(number))?
    }
}
