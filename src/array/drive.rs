//! An attached drive as all cores share it, and its counts of errors.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::config::ArrayConfig;
use super::free_zones::FreeZones;
use super::membership::Serial;
use crate::device::Device;
use crate::runtime::clock;

/// A drive is failed when a burst has more errors than this. The limit is not lower because one bad sector
/// can fail the few reads that are in flight around it.
const MAX_BURST_ERRORS: u64 = 16;
/// A burst is the errors within 10 minutes of its first.
const BURST_MILLIS: u64 = 600_000;

/// A drive of the node that is attached, which means that its device is open. It may have failed all the
/// same.
pub struct Drive {
    pub serial: Serial,
    pub device: Device,
    pub free_zones: Arc<FreeZones>,
    pub errors: ErrorCounts,
    /// Whether some core is busy marking the drive as failed, so that no other needs to.
    pub(super) is_failing: AtomicBool,
}

impl Drive {
    pub fn new(serial: Serial, device: Device, capacity: u64, config: &ArrayConfig) -> Arc<Self> {
        let free_zones = Arc::new(FreeZones::new(capacity, u32::from(config.shards) + 1, config.log_zones));
        Arc::new(Self {
            serial,
            device,
            free_zones,
            errors: ErrorCounts::default(),
            is_failing: AtomicBool::new(false),
        })
    }
}

/// A drive's errors since the node started.
#[derive(Default)]
pub struct ErrorCounts {
    errors: AtomicU64,
    bad_blocks: AtomicU64,
    /// When the latest burst began, by the wall clock, and how many errors there had been before it.
    burst_began: AtomicU64,
    before_burst: AtomicU64,
}

impl ErrorCounts {
    /// How many operations, such as reads, writes and flushes, have ended with an I/O error.
    pub fn failed_operations(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    /// How many blocks were read without an error, but failed their checksums.
    pub fn bad_blocks(&self) -> u64 {
        self.bad_blocks.load(Relaxed)
    }

    pub fn record_bad_block(&self) {
        self.bad_blocks.fetch_add(1, Relaxed);
    }

    /// Counts an I/O error, and returns whether the current burst has too many. Cores that race here miscount
    /// a burst by a few at most.
    pub(super) fn record_error(&self) -> bool {
        let (before, now) = (self.errors.fetch_add(1, Relaxed), clock::wall().0);
        if now.abs_diff(self.burst_began.load(Relaxed)) > BURST_MILLIS {
            self.burst_began.store(now, Relaxed);
            self.before_burst.store(before, Relaxed);
        }
        before.saturating_sub(self.before_burst.load(Relaxed)) >= MAX_BURST_ERRORS
    }
}
