//! The zones of a drive that no index has leased. This file only keeps count: `space` does the leasing and
//! the I/O.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::SeqCst};

use super::owner_table::OwnerTable;
use super::regions::{MAX_REGION_ZONES, Owner, Regions};
use super::reserve::Reserve;
use crate::device::{Fault, ZONE};

/// A region, and a lease, is no more than this fraction of an index's even share of the drive. So no index
/// hoards the last zones.
const SHARES_PER_INDEX: u32 = 8;

/// A drive's free zones and its reserve. Every core uses this, without a lock.
pub struct FreeZones {
    pub regions: Regions,
    pub owner_table: OwnerTable,
    /// Roughly how many bytes are free inside the zones that are leased for objects.
    leased_free_bytes: AtomicU64,
    /// Roughly how many are free inside the zones of the indices' own structures, which no object can use.
    index_slack_bytes: AtomicU64,
    /// How many zones the drive has, with the header zone.
    zones: u32,
    /// How many indices lease from the drive: one for each shard, and the catalog's.
    indices: u32,
    /// How many zones are leased for the indices' own structures.
    index_zones: AtomicU32,
    pub reserve: Reserve,
}

impl FreeZones {
    /// Starts with every zone free but the header's. `log_zones` is the size of all the logs, and `salt` is
    /// for the checksums of the owner table.
    pub fn new(capacity: u64, indices: u32, log_zones: u32, salt: u64) -> Self {
        let zones = (capacity / ZONE as u64).min((u32::MAX / 2).into()) as u32;
        // Zone 0 is the drive's header.
        let regions =
            Regions::new(1..zones, (zones / (SHARES_PER_INDEX * indices)).clamp(1, MAX_REGION_ZONES));
        Self {
            owner_table: OwnerTable::new(&regions, indices, salt),
            regions,
            leased_free_bytes: AtomicU64::new(0),
            index_slack_bytes: AtomicU64::new(0),
            zones,
            indices,
            index_zones: AtomicU32::new(0),
            reserve: Reserve::new(capacity, indices, log_zones),
        }
    }

    /// Each region takes a word, and an entry in the owner table.
    pub fn memory_bytes(&self) -> usize {
        self.regions.count() as usize * (size_of::<u64>() + size_of::<u16>())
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
        u64::from(self.regions.free_zones()) * ZONE as u64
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

    /// Fails if these zones, which hold data, go past the capacity.
    pub fn ensure_within_capacity(&self, zones: &Range<u32>) -> Result<(), Fault> {
        if zones.end > self.zones {
            let needed = (u64::from(zones.end) * ZONE as u64) >> 20;
            return Err(Fault::Io(format!(
                "it holds data past its capacity, at {needed} MiB; raise --capacity"
            )));
        }
        Ok(())
    }

    /// Takes zones that recovery found in use. Fails if one is past the capacity, or has been taken already.
    pub fn mark_used(&self, owner: Owner, zones: Range<u32>) -> Result<(), Fault> {
        self.ensure_within_capacity(&zones)?;
        if !self.regions.take(owner, zones.clone()) {
            return Err(Fault::Damaged(format!(
                "a zone from {} to {} belongs to two shards",
                zones.start,
                zones.end - 1
            )));
        }
        Ok(())
    }

    /// The most zones to take at a time. It falls as the drive fills.
    pub fn max_lease(&self) -> u32 {
        (self.regions.free_zones() / (SHARES_PER_INDEX * self.indices)).max(1)
    }

    /// Like [`Regions::lease`], within [`Self::max_lease`].
    pub fn lease(&self, lessee: Owner, near: u32, wanted: u32) -> Option<Range<u32>> {
        self.regions.lease(lessee, near, wanted.min(self.max_lease()))
    }

    pub fn give_back(&self, zones: Range<u32>) {
        self.regions.give_back(zones);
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
        // Any index may take it from there, as soon as it has been added.
        if !self.reserve.is_full() {
            self.regions.share(zone);
            return self.reserve.offer(zone);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn racing_cores_lease_each_zone_once() {
        let free_zones = FreeZones::new(5000 * ZONE as u64, 2, 2, 0);
        let lease_all =
            || std::iter::from_fn(|| free_zones.lease(Owner::SHARED, 0, 64)).flatten().collect::<Vec<_>>();
        let mut zones = std::thread::scope(|scope| {
            let other = scope.spawn(lease_all);
            [lease_all(), other.join().unwrap()].concat()
        });
        zones.sort_unstable();
        assert!(zones.into_iter().eq(1..5000));
        free_zones.give_back(77..78);
        assert_eq!(free_zones.lease(Owner::SHARED, 0, 64), Some(77..78));
    }

    #[test]
    fn an_index_keeps_to_its_own_regions_until_there_are_no_others() {
        let regions = Regions::new(1..12, 4);
        let [one, other] = [0, 1].map(Owner::index);
        let owners = || [0, 1, 2].map(|region| regions.owner(region));
        let leased = [one, other, one, one, one].map(|lessee| regions.lease(lessee, 0, 2).unwrap());
        assert_eq!((leased, owners()), ([1..3, 4..6, 3..4, 8..10, 10..12], [one, other, one]));
        assert_eq!((regions.lease(one, 0, 2), owners()), (Some(6..8), [one, Owner::SHARED, one]));
        regions.give_back(2..9);
        assert_eq!(owners(), [one, Owner::NONE, one]);
        assert_eq!(regions.take_unowned(0..12, 100), Some(2..8));
        assert_eq!((regions.take_unowned(0..12, 100), regions.free_zones()), (Some(8..9), 0));
    }
}
