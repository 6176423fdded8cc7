//! Which zones of a drive are free, and which index owns each *region* of consecutive zones.
//!
//! An index leases its zones from regions of its own for as long as it has any or can claim one. So its space
//! lies in long runs, which take little room to describe. Only then does it take a zone from another's
//! region, which becomes *shared*. A region whose zones are all free has no owner.

use std::ops::Range;

use crate::runtime::lock_free::Ordering::SeqCst;
use crate::runtime::lock_free::{AtomicU32, AtomicU64};

/// A region's free zones and its owner share one word, so that one operation changes both.
pub const MAX_REGION_ZONES: u32 = u64::BITS - u16::BITS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Owner(pub u16);

impl Owner {
    pub const NONE: Self = Self(0);
    /// Several indices have zones in the region, or the reserve has.
    pub const SHARED: Self = Self(u16::MAX);

    pub fn index(slot: u16) -> Self {
        Self(slot + 1)
    }

    /// The region's owner once `other` has a zone in it too.
    fn and(self, other: Self) -> Self {
        if self == Self::NONE || self == other { other } else { Self::SHARED }
    }
}

#[derive(Clone, Copy)]
struct Region {
    owner: Owner,
    /// A set bit is a free zone.
    free: u64,
}

impl Region {
    fn unpack(word: u64) -> Self {
        Self { owner: Owner((word >> MAX_REGION_ZONES) as u16), free: word & mask(0..MAX_REGION_ZONES) }
    }

    fn pack(self) -> u64 {
        u64::from(self.owner.0) << MAX_REGION_ZONES | self.free
    }
}

fn mask(bits: Range<u32>) -> u64 {
    ((1 << bits.len()) - 1) << bits.start
}

/// Every core uses this, without a lock.
pub struct Regions {
    words: Vec<AtomicU64>,
    region_zones: u32,
    /// The zones that can be leased.
    zones: Range<u32>,
    free_count: AtomicU32,
}

impl Regions {
    /// Starts with all of `zones` free. Region n begins at zone n × `region_zones`.
    pub fn new(zones: Range<u32>, region_zones: u32) -> Self {
        assert!(region_zones <= MAX_REGION_ZONES);
        let free_count = AtomicU32::new(zones.len() as u32);
        let mut all = Self { words: Vec::new(), region_zones, zones, free_count };
        let word = |number| AtomicU64::new(all.mask_in(number, &all.zones));
        all.words = (0..all.zones.end.div_ceil(region_zones)).map(word).collect();
        all
    }

    pub fn count(&self) -> u32 {
        self.words.len() as u32
    }

    pub fn region_zones(&self) -> u32 {
        self.region_zones
    }

    pub fn free_zones(&self) -> u32 {
        self.free_count.load(SeqCst)
    }

    pub fn owner(&self, region: u32) -> Owner {
        Region::unpack(self.words[region as usize].load(SeqCst)).owner
    }

    /// The bits of those of `zones` that lie in the region.
    fn mask_in(&self, region: u32, zones: &Range<u32>) -> u64 {
        let bit = |zone: u32| zone.saturating_sub(region * self.region_zones).min(self.region_zones);
        mask(bit(zones.start).min(bit(zones.end))..bit(zones.end))
    }

    fn regions_of(&self, zones: &Range<u32>) -> Range<u32> {
        zones.start / self.region_zones..zones.end.div_ceil(self.region_zones).min(self.count())
    }

    /// Returns whether `change` has returned a new state.
    fn update(&self, region: u32, mut change: impl FnMut(Region) -> Option<Region>) -> bool {
        let change = |word| change(Region::unpack(word)).map(Region::pack);
        self.words[region as usize].fetch_update(SeqCst, SeqCst, change).is_ok()
    }

    /// Takes the first run of free zones in the region that are `eligible`, or `wanted` of them. `new_owner`
    /// is given the region's owner, and can refuse.
    fn take_run(
        &self,
        region: u32,
        eligible: u64,
        wanted: u32,
        new_owner: impl Fn(Owner) -> Option<Owner>,
    ) -> Option<Range<u32>> {
        let mut bits = 0..0;
        let is_taken = self.update(region, |Region { owner, free }| {
            let first = (free & eligible).trailing_zeros();
            bits = first..first + (free & eligible).checked_shr(first)?.trailing_ones().min(wanted);
            Some(Region { owner: new_owner(owner)?, free: free & !mask(bits.clone()) })
        });
        is_taken.then(|| {
            self.free_count.fetch_sub(bits.len() as u32, SeqCst);
            region * self.region_zones + bits.start..region * self.region_zones + bits.end
        })
    }

    /// Takes from one up to `wanted` consecutive zones of one region for `lessee`, or returns `None` if none
    /// is free. The search begins in the region of zone `near`, and wraps around.
    pub fn lease(&self, lessee: Owner, near: u32, wanted: u32) -> Option<Range<u32>> {
        self.search(lessee, near, wanted, |owner| owner == lessee || owner == Owner::NONE)
            .or_else(|| self.search(lessee, near, wanted, |owner| owner == Owner::SHARED))
            .or_else(|| self.lease_nearest(lessee, near, wanted))
    }

    /// Like [`Self::lease`], but from the first region that has a free zone, whoever owns it.
    pub fn lease_nearest(&self, lessee: Owner, near: u32, wanted: u32) -> Option<Range<u32>> {
        self.search(lessee, near, wanted, |_| true)
    }

    fn search(
        &self,
        lessee: Owner,
        near: u32,
        wanted: u32,
        is_suitable: impl Fn(Owner) -> bool,
    ) -> Option<Range<u32>> {
        let first = (near / self.region_zones).min(self.count());
        let mut regions = (self.free_zones() > 0).then(|| (first..self.count()).chain(0..first))?;
        regions.find_map(|region| {
            self.take_run(region, u64::MAX, wanted, |owner| is_suitable(owner).then(|| owner.and(lessee)))
        })
    }

    /// Takes the first run of free zones among `zones`, or `wanted` of them, and leaves the regions' owners
    /// as they are. This is for zones that will hold no data before they are given back or
    /// [shared](Self::share).
    pub fn take_unowned(&self, zones: Range<u32>, wanted: u32) -> Option<Range<u32>> {
        let mut regions = self.regions_of(&zones);
        let mut run =
            regions.find_map(|region| self.take_run(region, self.mask_in(region, &zones), wanted, Some))?;
        for region in regions {
            let rest = run.end..zones.end.min(run.start.saturating_add(wanted));
            let bits = self.mask_in(region, &rest);
            let take =
                |old: Region| (old.free & bits == bits).then_some(Region { free: old.free & !bits, ..old });
            if run.end != region * self.region_zones || bits == 0 || !self.update(region, take) {
                break;
            }
            self.free_count.fetch_sub(bits.count_ones(), SeqCst);
            run.end += bits.count_ones();
        }
        Some(run)
    }

    /// Takes exactly these zones for `lessee`. Returns false if one of them is not free.
    pub fn take(&self, lessee: Owner, zones: Range<u32>) -> bool {
        self.regions_of(&zones).all(|region| {
            let bits = self.mask_in(region, &zones);
            let take = |Region { owner, free }| {
                (free & bits == bits).then(|| Region { owner: owner.and(lessee), free: free & !bits })
            };
            self.update(region, take).then(|| self.free_count.fetch_sub(bits.count_ones(), SeqCst)).is_some()
        })
    }

    /// Makes the region of a zone that has been taken a shared one.
    pub fn share(&self, zone: u32) {
        self.update(zone / self.region_zones, |region| Some(Region { owner: Owner::SHARED, ..region }));
    }

    pub fn give_back(&self, zones: Range<u32>) {
        self.free_count.fetch_add(zones.len() as u32, SeqCst);
        for region in self.regions_of(&zones) {
            self.update(region, |Region { owner, free }| {
                let free = free | self.mask_in(region, &zones);
                let is_empty = free == self.mask_in(region, &self.zones);
                Some(Region { owner: if is_empty { Owner::NONE } else { owner }, free })
            });
        }
    }
}
