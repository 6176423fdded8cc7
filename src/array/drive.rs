//! A drive's errors since the node started, and when they are too many.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::config::ArrayConfig;
use super::free_zones::FreeZones;
use super::membership::Serial;
use crate::device::Device;
use crate::runtime::clock;

/// One bad sector can fail the few reads that are in flight around it.
const MAX_BURST_ERRORS: u64 = 16;
const BURST_MILLIS: u64 = 600_000;

/// One that is attached.
pub struct Drive {
    pub serial: Serial,
    pub device: Device,
    pub free_zones: Arc<FreeZones>,
    pub errors: ErrorCounts,
    /// Whether some core is taking it out.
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

#[derive(Default)]
pub struct ErrorCounts {
    errors: AtomicU64,
    bad_blocks: AtomicU64,
    /// When the latest burst of errors began, and how many there had been before it.
    burst_began: AtomicU64,
    before_burst: AtomicU64,
}

impl ErrorCounts {
    /// Of reads, writes and flushes.
    pub fn failed_operations(&self) -> u64 {
        self.errors.load(Relaxed)
    }

    /// Of those that were read without an error, and failed their checksums.
    pub fn bad_blocks(&self) -> u64 {
        self.bad_blocks.load(Relaxed)
    }

    pub fn record_bad_block(&self) {
        self.bad_blocks.fetch_add(1, Relaxed);
    }

    /// Returns whether the drive keeps failing. Cores that race here miscount a burst by a few at most.
    pub(super) fn record_error(&self) -> bool {
        let (before, now) = (self.errors.fetch_add(1, Relaxed), clock::wall().0);
        if now.abs_diff(self.burst_began.load(Relaxed)) > BURST_MILLIS {
            self.burst_began.store(now, Relaxed);
            self.before_burst.store(before, Relaxed);
        }
        before.saturating_sub(self.before_burst.load(Relaxed)) >= MAX_BURST_ERRORS
    }
}
