//! The zones of a drive that no index has leased. This file only keeps count: `space` does the leasing and
//! the I/O.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::SeqCst};

use crossbeam_queue::ArrayQueue;

use crate::device::{Fault, ZONE};

/// The most zones that the reserve holds for compaction (48 MiB), on top of those for checkpoints.
const MAX_COMPACTION_ZONES: u32 = 12;

/// A drive's free zones and its reserve. Every core uses this, without a lock.
pub struct FreeZones {
    /// A set bit is a free zone.
    free: Vec<AtomicU64>,
    free_count: AtomicU32,
    /// Roughly how many bytes are free inside the zones that are leased for objects.
    leased_free_bytes: AtomicU64,
    /// Roughly how many are free inside the zones of the indices' own structures, which no object can use.
    index_slack_bytes: AtomicU64,
    /// Where a search for free zones begins. No earlier zone is free, unless a race has left this too high.
    search_from: AtomicU32,
    /// How many zones the drive has, with the header zone.
    zones: u32,
    /// How many indices lease from the drive: one for each shard, and the catalog's.
    indices: u32,
    /// The part of the reserve that is meant for compaction.
    compaction_zones: u32,
    /// Provisioned zones that only an index's own structures may use, so that a full drive can still delete
    /// and compact.
    reserve: ArrayQueue<u32>,
    /// Whether the drive has ever run out of space. This tells a reserve that is short for lack of space from
    /// one that has not been filled yet.
    has_run_out: AtomicBool,
}

impl FreeZones {
    /// Starts with every zone free but the header's. `log_zones` is the size of all the logs. The reserve is
    /// at least as large, because a checkpoint must be able to write a log's rows as tables on a full drive
    /// too.
    pub fn new(capacity: u64, indices: u32, log_zones: u32) -> Self {
        let zones = u32::try_from(capacity / ZONE as u64).unwrap_or(u32::MAX - 64);
        let all = Self {
            free: (0..zones.div_ceil(64)).map(|_| AtomicU64::new(0)).collect(),
            free_count: AtomicU32::new(0),
            leased_free_bytes: AtomicU64::new(0),
            index_slack_bytes: AtomicU64::new(0),
            search_from: AtomicU32::new(0),
            zones,
            indices,
            compaction_zones: Self::reserved_zones(capacity, 0),
            reserve: ArrayQueue::new(Self::reserved_zones(capacity, log_zones) as usize),
            has_run_out: AtomicBool::new(false),
        };
        // Zone 0 is the drive's header.
        all.give_back(1..zones);
        all
    }

    /// The size of a full reserve: `log_zones`, and for compaction a sixteenth of the drive, up to 12 zones.
    pub fn reserved_zones(capacity: u64, log_zones: u32) -> u32 {
        log_zones + (capacity / ZONE as u64 / 16).min(MAX_COMPACTION_ZONES.into()) as u32
    }

    pub fn capacity(&self) -> u64 {
        u64::from(self.zones) * ZONE as u64
    }

    /// The bytes that objects can't use: the header zone, what is in the reserve now, and the free part of the
    /// indices' zones.
    pub fn overhead(&self) -> u64 {
        (1 + self.reserve.len() as u64) * ZONE as u64 + self.index_slack_bytes.load(SeqCst)
    }

    /// Replaces one index's share of the free bytes in the zones for structures.
    pub fn replace_index_slack_bytes(&self, old: u64, new: u64) {
        self.index_slack_bytes.fetch_add(new.wrapping_sub(old), SeqCst);
    }

    /// The bytes in zones that are neither leased nor in the reserve.
    pub fn free_bytes(&self) -> u64 {
        u64::from(self.free_count.load(SeqCst)) * ZONE as u64
    }

    /// Roughly how many bytes the indices have leased for objects, and don't use.
    pub fn leased_free_bytes(&self) -> u64 {
        self.leased_free_bytes.load(SeqCst)
    }

    /// Replaces one index's share of [`Self::leased_free_bytes`].
    pub fn replace_leased_free_bytes(&self, old: u64, new: u64) {
        self.leased_free_bytes.fetch_add(new.wrapping_sub(old), SeqCst);
    }

    /// How many indices share the drive.
    pub fn indices(&self) -> u32 {
        self.indices
    }

    /// Like `free_bytes`, but zero if the file system under the drive is known to be full.
    pub fn usable_bytes(&self) -> u64 {
        if self.has_run_out.load(SeqCst) && !self.reserve_is_full() { 0 } else { self.free_bytes() }
    }

    /// Takes a zone that recovery found in use. Fails if it is past the capacity, or has been taken already.
    pub fn mark_used(&self, zone: u32) -> Result<(), Fault> {
        if zone >= self.zones {
            let needed = (u64::from(zone) + 1) * ZONE as u64;
            return Err(Fault::Io(format!(
                "it holds data past its capacity, at {} MiB; raise --capacity",
                needed >> 20
            )));
        }
        let bit = 1 << (zone % 64);
        if self.free[zone as usize / 64].fetch_and(!bit, SeqCst) & bit == 0 {
            return Err(Fault::Damaged(format!("zone {zone} belongs to two shards")));
        }
        self.free_count.fetch_sub(1, SeqCst);
        Ok(())
    }

    /// Takes up to `wanted` consecutive zones, or returns `None` if none is free. It takes fewer as the drive
    /// fills, so that no shard hoards the last ones.
    pub fn lease(&self, wanted: u32) -> Option<Range<u32>> {
        let leased =
            self.lease_from(self.search_from.load(SeqCst), wanted).or_else(|| self.lease_from(0, wanted))?;
        self.search_from.store(leased.end, SeqCst);
        Some(leased)
    }

    /// Like `lease`, but takes the first free zones at or after zone `from`.
    pub fn lease_from(&self, from: u32, wanted: u32) -> Option<Range<u32>> {
        let free = self.free_count.load(SeqCst);
        if free == 0 {
            return None;
        }
        let wanted = wanted.min(free / (8 * self.indices)).max(1);
        (from / 64..self.free.len() as u32).find_map(|word| {
            let mut taken = 0..0;
            let take = |bits: u64| {
                let eligible = bits & (u64::MAX << from.saturating_sub(word * 64));
                let first = eligible.trailing_zeros();
                let count = eligible.checked_shr(first)?.trailing_ones().min(wanted);
                taken = word * 64 + first..word * 64 + first + count;
                Some(bits & !((u64::MAX >> (64 - count)) << first))
            };
            self.free[word as usize].fetch_update(SeqCst, SeqCst, take).ok()?;
            self.free_count.fetch_sub(taken.len() as u32, SeqCst);
            Some(taken)
        })
    }

    pub fn give_back(&self, zones: Range<u32>) {
        self.free_count.fetch_add(zones.len() as u32, SeqCst);
        for zone in zones.clone() {
            self.free[zone as usize / 64].fetch_or(1 << (zone % 64), SeqCst);
        }
        self.search_from.fetch_min(zones.start, SeqCst);
    }

    /// Takes a zone from the reserve, if `kept_back` zones remain.
    pub fn take_reserved(&self, kept_back: u32) -> Option<u32> {
        self.has_run_out.store(true, SeqCst);
        (self.reserve.len() > kept_back as usize).then(|| self.reserve.pop())?
    }

    /// Takes a zone from the reserve, but only if that is full, so that never more than one is out on loan.
    pub fn borrow_from_reserve(&self) -> Option<u32> {
        let zone = self.reserve_is_full().then(|| self.reserve.pop())??;
        // Another core may have done the same meanwhile.
        if self.reserve.len() + 1 == self.reserve.capacity() {
            return Some(zone);
        }
        if !self.offer_to_reserve(zone) {
            self.give_back(zone..zone + 1);
        }
        None
    }

    /// The part of the reserve that lets every index store the rows in half of its log, and then compact.
    pub fn essential_zones(&self) -> u32 {
        let log_zones = self.reserve.capacity() as u32 - self.compaction_zones;
        log_zones.min(log_zones / 2 + self.indices)
    }

    /// The part of the reserve that is only for work that frees space.
    pub fn last_zones(&self) -> u32 {
        self.compaction_zones / 4
    }

    /// Puts a provisioned, empty zone in the reserve. Returns false if the reserve is full.
    pub fn offer_to_reserve(&self, zone: u32) -> bool {
        self.reserve.push(zone).is_ok()
    }

    /// Records whether an attempt to provision a zone for the reserve found the file system full.
    pub fn record_provisioning(&self, found_full: bool) {
        self.has_run_out.fetch_or(found_full, SeqCst);
    }

    pub fn reserve_is_full(&self) -> bool {
        self.reserve.is_full()
    }

    /// Whether the reserve lacks more than half as many zones as it keeps for compaction.
    pub fn reserve_is_low(&self) -> bool {
        self.reserve.len() + (self.compaction_zones as usize / 2) < self.reserve.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn racing_cores_lease_each_zone_once() {
        let free_zones = FreeZones::new(5000 * ZONE as u64, 2, 2);
        let lease_all = || std::iter::from_fn(|| free_zones.lease(64)).flatten().collect::<Vec<_>>();
        let mut zones = std::thread::scope(|scope| {
            let other = scope.spawn(lease_all);
            [lease_all(), other.join().unwrap()].concat()
        });
        zones.sort_unstable();
        assert!(zones.into_iter().eq(1..5000));
        free_zones.give_back(77..78);
        assert_eq!(free_zones.lease(64), Some(77..78));
    }
}
