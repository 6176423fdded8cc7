//! The zones of a drive that no index has leased. This file only keeps count: `space` does the leasing and
//! the I/O.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

use super::reserve::Reserve;
use crate::device::{Fault, ZONE};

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
    /// How many zones are leased for the indices' own structures.
    index_zones: AtomicU32,
    pub reserve: Reserve,
}

impl FreeZones {
    /// Starts with every zone free but the header's. `log_zones` is the size of all the logs.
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
            index_zones: AtomicU32::new(0),
            reserve: Reserve::new(capacity, indices, log_zones),
        };
        // Zone 0 is the drive's header.
        all.give_back(1..zones);
        all
    }

    pub fn capacity(&self) -> u64 {
        u64::from(self.zones) * ZONE as u64
    }

    /// The bytes that objects can't use: the header zone, what is in the reserve now, and the free part of the
    /// indices' zones.
    pub fn overhead(&self) -> u64 {
        (1 + u64::from(self.reserve.len())) * ZONE as u64 + self.index_slack_bytes.load(SeqCst)
    }

    /// The size of the zones that are leased for the indices' own structures.
    pub fn index_bytes(&self) -> u64 {
        u64::from(self.index_zones.load(SeqCst)) * ZONE as u64
    }

    /// Replaces one index's share of those zones.
    pub fn replace_index_zones(&self, old: u32, new: u32) {
        self.index_zones.fetch_add(new.wrapping_sub(old), SeqCst);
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
        if self.reserve.is_short_of_space() { 0 } else { self.free_bytes() }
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

    /// Takes a zone from the reserve, but only if that is full, so that never more than one is out on loan.
    pub fn borrow_from_reserve(&self) -> Option<u32> {
        let (zone, is_only_loan) = self.reserve.borrow()?;
        if !is_only_loan && !self.offer_to_reserve(zone) {
            self.give_back(zone..zone + 1);
        }
        is_only_loan.then_some(zone)
    }

    /// Puts a provisioned, empty zone in the reserve. Returns false if the reserve is full.
    pub fn offer_to_reserve(&self, zone: u32) -> bool {
        self.reserve.offer(zone)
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
