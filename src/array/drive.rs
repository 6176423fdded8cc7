//! An attached drive as all cores share it, and its counts of errors.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};

use super::activity::{Activity, Responsiveness};
use super::config::ArrayConfig;
use super::free_space::FreeZones;
use super::membership::{Health, Serial};
use crate::device::{Device, Fault, ZONE};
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
    pub activity: Activity,
    /// Whether some core is busy marking the drive as failed, so that no other needs to.
    pub(super) is_failing: AtomicBool,
    /// Counts the probes, and wraps around.
    pub(super) probes: AtomicU8,
}

impl Drive {
    pub fn new(serial: Serial, device: Device, capacity: u64, config: &ArrayConfig) -> Arc<Self> {
        // With the serial, a table that the drive had in an earlier life is not taken for its own.
        let salt = u64::from_le_bytes(config.salt) ^ u128::from_le_bytes(serial) as u64;
        let free_zones =
            Arc::new(FreeZones::new(capacity, u32::from(config.shards) + 1, config.log_zones, salt));
        let (errors, activity, is_failing, probes) = Default::default();
        Arc::new(Self { serial, device, free_zones, errors, activity, is_failing, probes })
    }

    /// The same drive with another `device`, after it has been opened anew. It keeps its space and its counts.
    pub fn reopened(&self, device: Device) -> Arc<Self> {
        let errors = ErrorCounts {
            errors: self.errors.failed_operations().into(),
            bad_blocks: self.errors.bad_blocks().into(),
            ..ErrorCounts::default()
        };
        let (free_zones, (activity, is_failing, probes)) = (self.free_zones.clone(), Default::default());
        Arc::new(Self { serial: self.serial, device, free_zones, errors, activity, is_failing, probes })
    }

    /// Reads the owner table at a start, once every index has adopted its zones, and corrects it by them.
    pub async fn load_owners(self: Arc<Self>) -> Result<(), Fault> {
        self.free_zones.owner_table.load(&self.free_zones.regions, &self.device).await
    }

    /// Records that the regions without an owner have been discarded.
    pub async fn record_discards(self: Arc<Self>) -> Result<(), Fault> {
        self.free_zones.owner_table.record_discards(&self.free_zones.regions, &self.device).await
    }

    /// Discards all of a drive that is new to the node, but for its header.
    pub async fn discard_everything(&self) -> Result<(), Fault> {
        let zones = self.device.size()? / ZONE as u64;
        if zones > 1 { self.device.discard(ZONE as u64, (zones - 1) * ZONE as u64).await } else { Ok(()) }
    }

    /// Fails if the drive takes no writes, because it is suspended or has failed a flush.
    pub fn ensure_writable(&self) -> Result<(), Fault> {
        self.device.ensure_working()?;
        if self.activity.is_suspended() { Err(stalled()) } else { Ok(()) }
    }

    /// The state in which `fault` leaves the drive, if it is taken out of service for that.
    pub(super) fn health_after(&self, fault: &Fault) -> Health {
        match self.activity.responsiveness() {
            _ if self.device.is_gone() => Health::Missing,
            _ if !fault.is_stall() || self.device.ensure_working().is_err() => Health::Failed,
            Responsiveness::Slow => Health::Slow,
            _ => Health::Hung,
        }
    }
}

/// The fault of an operation on a drive that is suspended.
pub(super) fn stalled() -> Fault {
    Fault::Stalled("it does not answer in time".into())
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
