//! Tracks the free sectors in the zones that an index has leased. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::bitmap::{Bitmap, PackedBitmap, ZONE_SECTORS};

/// The state of one leased zone, unpacked.
#[derive(Default)]
pub(super) struct Zone {
    pub free: Bitmap,
    /// Sectors that must be provisioned before they are written.
    pub holes: Bitmap,
}

/// Leased zones by number. A zone that has no free sector and no hole has no entry, so full zones take no
/// memory.
#[derive(Default)]
pub(super) struct LeasedZones {
    /// Each zone's free sectors and its holes.
    zones: BTreeMap<u32, [PackedBitmap; 2]>,
    /// For each entry of `zones`, the length of its longest free range, and its number.
    by_longest_range: BTreeSet<(usize, u32)>,
}

impl Zone {
    fn longest_free_range(&self) -> usize {
        self.free.ranges().map(|range| range.len()).max().unwrap_or(0)
    }
}

impl LeasedZones {
    pub fn get(&self, number: u32) -> Option<Zone> {
        self.zones.get(&number).map(|[free, holes]| Zone { free: free.unpack(), holes: holes.unpack() })
    }

    /// Whether the zone is leased and all its sectors are free.
    pub fn is_unused(&self, number: u32) -> bool {
        self.get(number).is_some_and(|zone| zone.free == Bitmap::FULL)
    }

    pub fn longest_free_range(&self) -> usize {
        self.by_longest_range.last().map_or(0, |&(longest, _)| longest)
    }

    /// Edits a zone. One that has no entry starts with no free sectors and no holes.
    #[inline]
    pub fn change(&mut self, number: u32, change: impl FnOnce(&mut Zone)) {
        let mut zone = self.get(number).unwrap_or_default();
        self.by_longest_range.remove(&(zone.longest_free_range(), number));
        change(&mut zone);
        if zone.free.is_empty() && zone.holes.is_empty() {
            self.zones.remove(&number);
        } else {
            self.by_longest_range.insert((zone.longest_free_range(), number));
            self.zones.insert(number, [PackedBitmap::new(&zone.free), PackedBitmap::new(&zone.holes)]);
        }
    }

    pub fn add_provisioned(&mut self, number: u32) {
        self.change(number, |zone| zone.free = Bitmap::FULL);
    }

    pub fn remove_unused(&mut self, number: u32) {
        assert!(self.by_longest_range.remove(&(ZONE_SECTORS, number)));
        self.zones.remove(&number);
    }

    /// Finds the best fit for `wanted` sectors, and returns the zone's number and the sectors. If they fit
    /// nowhere, it returns as many whole `unit`s as the longest free range holds.
    pub fn find(&self, wanted: usize, unit: usize) -> Option<(u32, Range<usize>)> {
        let &(longest, number) =
            self.by_longest_range.range((wanted, 0)..).next().or(self.by_longest_range.last())?;
        let len = if longest >= wanted { wanted } else { longest - longest % unit };
        let free = self.get(number)?.free;
        let ranges = free.ranges().filter(|range| range.len() >= len);
        let start = ranges.min_by_key(ExactSizeIterator::len)?.start;
        (len > 0).then_some((number, start..start + len))
    }

    #[inline]
    pub fn take(&mut self, number: u32, sectors: Range<usize>) {
        self.change(number, |zone| zone.free.clear(sectors));
    }

    pub fn release(&mut self, number: u32, sectors: Range<usize>) {
        self.change(number, |zone| {
            assert!(
                !zone.free.any(sectors.clone()),
                "sectors {sectors:?} of zone {number} were released twice"
            );
            zone.free.set(sectors);
        });
    }

    pub fn has_holes(&self, number: u32, sectors: Range<usize>) -> bool {
        self.get(number).is_some_and(|zone| zone.holes.any(sectors))
    }
}
