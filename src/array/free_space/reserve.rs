//! A drive's reserve: provisioned zones that only the indices' own structures may use, so that a full drive
//! can still delete and compact.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

use crossbeam_queue::ArrayQueue;

use crate::device::ZONE;

/// The most zones that the reserve holds for compaction (48 MiB), on top of those for checkpoints.
const MAX_COMPACTION_ZONES: u32 = 12;
/// A drive keeps this many zones for checkpoints (80 MiB) even if it holds few indices, or none. So a full
/// drive that has none can still take over a few small ones from a drive that is lost.
const MIN_LOG_ZONES: u32 = 20;

/// Every core uses this, without a lock.
///
/// One part is about as large as the logs on the drive, because a checkpoint must be able to write a log's
/// rows as tables on a full drive too. The other part is for compaction.
pub struct Reserve {
    zones: ArrayQueue<u32>,
    compaction_zones: u32,
    /// How many indices the node has, and how many zones their logs take together.
    all_indices: u32,
    all_log_zones: u32,
    /// How many indices the drive holds.
    indices: AtomicU32,
    /// Whether the drive has run out of space since the reserve last grew. This tells a reserve that is short
    /// for lack of space from one that has not been filled yet.
    has_run_out: AtomicBool,
}

impl Reserve {
    pub(super) fn new(capacity: u64, all_indices: u32, all_log_zones: u32) -> Self {
        Self {
            zones: ArrayQueue::new(Self::max_zones(capacity, all_log_zones) as usize),
            compaction_zones: Self::max_zones(capacity, 0),
            all_indices,
            all_log_zones,
            indices: AtomicU32::new(0),
            has_run_out: AtomicBool::new(false),
        }
    }

    /// The size of the reserve on a drive that holds every index: `log_zones`, and for compaction a sixteenth
    /// of the drive, up to 12 zones.
    pub fn max_zones(capacity: u64, log_zones: u32) -> u32 {
        log_zones + (capacity / ZONE as u64 / 16).min(MAX_COMPACTION_ZONES.into()) as u32
    }

    pub fn resize_for(&self, indices: u32) {
        // Otherwise a drive that was full long ago would seem so again, until the larger reserve has been
        // filled.
        if self.is_full() && indices > self.indices.load(SeqCst) {
            self.has_run_out.store(false, SeqCst);
        }
        self.indices.store(indices, SeqCst);
    }

    fn log_zones(&self) -> u32 {
        let share = (self.all_log_zones * self.indices.load(SeqCst)).div_ceil(self.all_indices);
        share.max(MIN_LOG_ZONES).min(self.all_log_zones)
    }

    /// How many zones it has now.
    pub(super) fn len(&self) -> u32 {
        self.zones.len() as u32
    }

    fn lacking(&self) -> u32 {
        (self.log_zones() + self.compaction_zones).saturating_sub(self.len())
    }

    pub fn is_full(&self) -> bool {
        self.lacking() == 0
    }

    /// Whether it lacks more than half as many zones as it keeps for compaction.
    pub fn is_low(&self) -> bool {
        self.lacking() > self.compaction_zones / 2
    }

    /// Whether it lacks zones because the drive, or the file system under it, has none.
    pub(super) fn is_short_of_space(&self) -> bool {
        self.has_run_out.load(SeqCst) && !self.is_full()
    }

    /// Records whether an attempt to provision a zone for the reserve found the file system full.
    pub fn record_provisioning(&self, found_full: bool) {
        self.has_run_out.fetch_or(found_full, SeqCst);
    }

    /// The part that lets every index on the drive store the rows in half of its log, and then compact.
    pub fn essential_zones(&self) -> u32 {
        self.log_zones().min(self.log_zones() / 2 + self.indices.load(SeqCst))
    }

    /// The part that is only for work that frees space.
    pub fn last_zones(&self) -> u32 {
        self.compaction_zones / 4
    }

    /// Takes a zone, if `kept_back` zones remain.
    pub fn take(&self, kept_back: u32) -> Option<u32> {
        self.has_run_out.store(true, SeqCst);
        (self.len() > kept_back).then(|| self.zones.pop())?
    }

    /// Takes a zone if the reserve is full. Also returns whether that zone is the only one that it then
    /// lacks, since another core may have done the same meanwhile.
    pub(super) fn borrow(&self) -> Option<(u32, bool)> {
        let zone = self.is_full().then(|| self.zones.pop())??;
        Some((zone, self.lacking() <= 1))
    }

    /// Adds a provisioned, empty zone. Returns false if the reserve is full.
    pub(super) fn offer(&self, zone: u32) -> bool {
        !self.is_full() && self.zones.push(zone).is_ok()
    }
}
