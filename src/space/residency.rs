//! Keeps only some of an index's partly used zones in memory, however many it has.
//!
//! A zone becomes resident when a commit changes it, or when an allocation needs its gaps. It is evicted once
//! the space map describes it fully, and too many others are resident.

use std::cell::{Cell, RefCell};

use super::bitmap::{Bitmap, ZONE_SECTORS};
use super::context::IndexSpace;
use super::leased_zones::LeasedZones;
use super::trim_queue::TrimQueue;
use crate::array::{DriveId, FreeZones};
use crate::device::ZONE;
use crate::runtime::yield_now;

/// How many zones of the space map are looked at for gaps, before a new zone is leased instead.
const ZONES_PER_SEARCH: usize = 32;
const ZONES_SKIPPED: u32 = 1024;

/// What one index knows of its zones on one drive that are not resident.
#[derive(Default)]
pub(super) struct EvictedZones {
    pub free_sectors: Cell<u64>,
    /// No such zone has a longer gap than this.
    longest_gap: Cell<usize>,
    /// The searches for gaps sweep through the space map. This is the zone at which the next begins, and the
    /// longest gap that has been left behind in this sweep.
    next_zone: Cell<u32>,
    longest_gap_of_sweep: Cell<usize>,
}

impl EvictedZones {
    /// Sets the free sectors of zones that have not been looked at.
    pub fn reset(&self, free_sectors: u64) {
        self.free_sectors.set(free_sectors);
        self.longest_gap.set(ZONE_SECTORS);
    }

    fn may_have_gap(&self, sectors: usize) -> bool {
        self.free_sectors.get() > 0 && self.longest_gap.get() >= sectors
    }

    /// The rows at the end of the drive may be the unreadable ones, so this too begins a new sweep there.
    fn skip_unreadable(&self, zones: u32) {
        self.next_zone.update(|zone| Some(zone + ZONES_SKIPPED).filter(|&next| next < zones).unwrap_or(0));
    }

    fn note_gap(&self, sectors: usize) {
        self.longest_gap.update(|longest| longest.max(sectors));
        self.longest_gap_of_sweep.update(|longest| longest.max(sectors));
    }
}

/// The parts of one index's allocator on one drive that loading and evicting work on.
pub(super) struct Residency<'a> {
    pub id: DriveId,
    pub free_zones: &'a FreeZones,
    pub index: &'a IndexSpace,
    pub objects: &'a RefCell<LeasedZones>,
    pub evicted: &'a EvictedZones,
    pub trim_queue: &'a TrimQueue,
}

impl Residency<'_> {
    /// Makes a zone resident, unless it is. `recorded` must be what the space map has of it now.
    pub fn load(&self, number: u32, recorded: &Bitmap) {
        if !self.objects.borrow().contains(number) {
            self.evicted
                .free_sectors
                .update(|sectors| sectors.saturating_sub((ZONE_SECTORS - recorded.count()) as u64));
            self.objects.borrow_mut().insert_recorded(number, recorded);
        }
    }

    /// Evicts the zones with the shortest gaps, while there are too many. A zone that waits to be trimmed
    /// stays.
    pub fn evict_surplus(&self) {
        let (mut objects, limit) = (self.objects.borrow_mut(), self.index.resident_zones());
        let surplus = objects.evictable().len().saturating_sub(limit + self.trim_queue.backlog());
        let is_trimmed = |&number: &u32| !self.trim_queue.has_releases(number);
        for number in Vec::from_iter(objects.evictable().filter(is_trimmed).take(surplus)) {
            let zone = objects.remove(number);
            self.trim_queue.remove(number);
            self.evicted.free_sectors.update(|sectors| sectors + zone.free.count() as u64);
            self.evicted.note_gap(zone.longest_free_range());
        }
    }

    /// Unless a resident zone has a gap of that many sectors, looks for one among the next few zones of the
    /// space map. The caller must hold the provisioning lock.
    pub async fn search_briefly(&self, sectors: usize) {
        if self.needs_search(sectors) {
            Box::pin(self.search(sectors, ZONES_PER_SEARCH)).await;
        }
    }

    /// Like [`Self::search_briefly`], but it goes on until it has found such a gap, or knows that there is
    /// none.
    pub async fn search_everywhere(&self, sectors: usize) {
        // The first sweep may have begun in the middle.
        let mut sweeps = 0;
        while sweeps < 2 && self.needs_search(sectors) {
            sweeps += u32::from(Box::pin(self.search(sectors, 8 * ZONES_PER_SEARCH)).await);
            yield_now().await;
        }
    }

    fn needs_search(&self, sectors: usize) -> bool {
        self.evicted.may_have_gap(sectors) && self.objects.borrow().longest_free_range() < sectors
    }

    /// Makes resident the sparsest of the next zones of the space map. This is for a start, and for
    /// defragmenting. The caller must hold the provisioning lock.
    pub async fn load_sparsest(&self, count: usize) {
        if self.evicted.may_have_gap(1) {
            self.search(1, count).await;
        }
    }

    /// Looks at the next `count` zones of the sweep, and loads the sparsest of those that have a gap of that
    /// many sectors. Returns whether the sweep has ended.
    async fn search(&self, sectors: usize, count: usize) -> bool {
        let (evicted, Some(stored)) = (self.evicted, self.index.stored.get()) else { return true };
        self.evict_surplus();
        let Ok(mut found) = stored.partly_used(self.id, evicted.next_zone.get(), count).await else {
            // New zones are leased instead, and the next search begins past the rows that can't be read. The
            // scrub reports any damage.
            evicted.skip_unreadable((self.free_zones.capacity() / ZONE as u64) as u32);
            evicted.note_gap(ZONE_SECTORS);
            return true;
        };
        let next_zone = found.get(count - 1).map(|(last, _)| last + 1);
        found.retain(|(number, _)| !self.objects.borrow().contains(*number));
        found.sort_by_cached_key(|(_, recorded)| recorded.count());
        let mut room = self.index.resident_zones();
        for (number, recorded) in found {
            let gap = recorded.inverted().longest_range();
            if gap >= sectors
                && room > 0
                && let Ok(Some(recorded)) = stored.get(self.id, number).await
            {
                self.load(number, &recorded);
                room -= 1;
                if room.is_multiple_of(ZONES_PER_SEARCH) {
                    yield_now().await;
                }
            } else {
                evicted.note_gap(gap);
            }
        }
        evicted.next_zone.set(next_zone.unwrap_or(0));
        if next_zone.is_none() {
            evicted.longest_gap.set(evicted.longest_gap_of_sweep.take());
        }
        next_zone.is_none()
    }
}

#[test]
fn a_sweep_that_meets_only_unreadable_rows_comes_back_to_the_first_zone() {
    let evicted = EvictedZones::default();
    let skip = |()| {
        evicted.skip_unreadable(3000);
        evicted.next_zone.get()
    };
    assert_eq!([(); 3].map(skip), [1024, 2048, 0]);
}
