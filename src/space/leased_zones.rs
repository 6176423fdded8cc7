//! Tracks the free sectors in the zones that an index has leased. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::bitmap::{Bitmap, PackedBitmap, ZONE_SECTORS};
use crate::device::SECTOR;

/// The state of one leased zone, unpacked.
#[derive(Default)]
pub(super) struct Zone {
    pub free: Bitmap,
    /// Sectors that must be provisioned before they are written.
    pub holes: Bitmap,
}

struct Entry {
    free: PackedBitmap,
    holes: PackedBitmap,
    /// The sectors that the space map has. Any others that aren't free are being written, are still pinned,
    /// or belong to the index's structures.
    recorded: PackedBitmap,
    /// The length of the longest free range, if the zone is in [`LeasedZones::evictable`].
    evictable_as: Option<u16>,
}

/// The leased zones that are *resident*, which means in memory, by number. The free sectors of any other are
/// exactly those that the space map lacks.
#[derive(Default)]
pub(super) struct LeasedZones {
    zones: BTreeMap<u32, Entry>,
    /// For each entry of `zones` that is not withheld, the length of its longest free range, and its number.
    by_longest_range: BTreeSet<(usize, u32)>,
    /// The same for those of them that are settled and partly used.
    evictable: BTreeSet<(u16, u32)>,
    /// The zones that [`Self::find`] passes over, because they are being defragmented.
    withheld: BTreeSet<u32>,
    /// The free sectors of all the zones.
    free_sectors: u64,
}

impl Zone {
    pub fn longest_free_range(&self) -> usize {
        self.free.longest_range()
    }
}

impl LeasedZones {
    pub fn get(&self, number: u32) -> Option<Zone> {
        self.zones.get(&number).map(|entry| Zone { free: entry.free.unpack(), holes: entry.holes.unpack() })
    }

    pub fn len(&self) -> usize {
        self.zones.len()
    }

    pub fn contains(&self, number: u32) -> bool {
        self.zones.contains_key(&number)
    }

    pub fn numbers(&self) -> Vec<u32> {
        self.zones.keys().copied().collect()
    }

    pub fn recorded(&self, number: u32) -> Option<Bitmap> {
        Some(self.zones.get(&number)?.recorded.unpack())
    }

    /// Whether the space map has all of the zone's sectors that aren't free, so that it describes the zone
    /// fully.
    pub fn is_settled(&self, number: u32) -> bool {
        self.zones.get(&number).is_some_and(|entry| entry.recorded.unpack() == entry.free.unpack().inverted())
    }

    /// Notes what the space map now has of a resident zone. A zone that it has whole needs no memory.
    pub fn set_recorded(&mut self, number: u32, recorded: &Bitmap) {
        if *recorded == Bitmap::FULL {
            self.remove(number);
        } else {
            let entry = self.zones.get_mut(&number).expect("the zone is resident");
            entry.recorded = PackedBitmap::new(recorded);
            let free = entry.free.unpack();
            self.classify(number, &free);
        }
    }

    /// Keeps [`Self::evictable`] up to date with a zone that has changed.
    #[inline]
    fn classify(&mut self, number: u32, free: &Bitmap) {
        let entry = self.zones.get_mut(&number).expect("the zone is resident");
        let recorded = entry.recorded.count();
        let is_evictable =
            recorded > 0 && recorded + free.count() == ZONE_SECTORS && !self.withheld.contains(&number);
        let new = is_evictable.then(|| free.longest_range() as u16);
        if let Some(old) = std::mem::replace(&mut entry.evictable_as, new) {
            self.evictable.remove(&(old, number));
        }
        self.evictable.extend(new.map(|longest| (longest, number)));
    }

    /// Whether the zone is leased and all its sectors are free.
    pub fn is_unused(&self, number: u32) -> bool {
        self.get(number).is_some_and(|zone| zone.free == Bitmap::FULL)
    }

    pub fn longest_free_range(&self) -> usize {
        self.by_longest_range.last().map_or(0, |&(longest, _)| longest)
    }

    /// Edits a zone, if it is resident.
    #[inline]
    pub fn change(&mut self, number: u32, change: impl FnOnce(&mut Zone)) {
        let Some(entry) = self.zones.get_mut(&number) else { return };
        let mut zone = Zone { free: entry.free.unpack(), holes: entry.holes.unpack() };
        self.by_longest_range.remove(&(zone.longest_free_range(), number));
        self.free_sectors -= zone.free.count() as u64;
        change(&mut zone);
        self.free_sectors += zone.free.count() as u64;
        if !self.withheld.contains(&number) {
            self.by_longest_range.insert((zone.longest_free_range(), number));
        }
        (entry.free, entry.holes) = (PackedBitmap::new(&zone.free), PackedBitmap::new(&zone.holes));
        self.classify(number, &zone.free);
    }

    /// Makes a zone resident.
    pub fn insert(&mut self, number: u32, zone: Zone, recorded: &Bitmap) {
        let [free, holes, recorded] = [&zone.free, &zone.holes, recorded].map(PackedBitmap::new);
        assert!(self.zones.insert(number, Entry { free, holes, recorded, evictable_as: None }).is_none());
        self.by_longest_range.insert((zone.longest_free_range(), number));
        self.free_sectors += zone.free.count() as u64;
        self.classify(number, &zone.free);
    }

    /// Makes resident a zone of which only the space map knows. Nothing records which free sectors are
    /// provisioned, so all of them are treated as holes.
    pub fn insert_recorded(&mut self, number: u32, recorded: &Bitmap) {
        self.insert(number, Zone { free: recorded.inverted(), holes: recorded.inverted() }, recorded);
    }

    /// Adds a zone in which all sectors are free.
    pub fn add_unused(&mut self, number: u32, holes: Bitmap) {
        self.insert(number, Zone { free: Bitmap::FULL, holes }, &Bitmap::default());
    }

    /// Forgets a resident zone, and returns what it was.
    pub fn remove(&mut self, number: u32) -> Zone {
        let zone = self.get(number).expect("the zone is resident");
        self.by_longest_range.remove(&(zone.longest_free_range(), number));
        self.withheld.remove(&number);
        if let Some(longest) = self.zones.remove(&number).and_then(|entry| entry.evictable_as) {
            self.evictable.remove(&(longest, number));
        }
        self.free_sectors -= zone.free.count() as u64;
        zone
    }

    pub fn remove_unused(&mut self, number: u32) {
        assert_eq!(self.remove(number).free, Bitmap::FULL);
    }

    /// The partly used zones that are settled and not withheld, those with the shortest gaps first.
    pub fn evictable(&self) -> impl ExactSizeIterator<Item = u32> {
        self.evictable.iter().map(|&(_, number)| number)
    }

    pub fn free_bytes(&self) -> u64 {
        self.free_sectors * SECTOR as u64
    }

    /// The numbers of the zones in which all sectors are free, whether or not they are withheld.
    pub fn unused(&self) -> Vec<u32> {
        let open = self.by_longest_range.range((ZONE_SECTORS, 0)..).map(|&(_, number)| number);
        open.chain(self.withheld.iter().copied().filter(|&number| self.is_unused(number))).collect()
    }

    /// The length of the longest free range in a zone that is partly used and not withheld, and that zone.
    pub fn longest_gap(&self) -> (usize, Option<u32>) {
        self.by_longest_range
            .range(..(ZONE_SECTORS, 0))
            .next_back()
            .map_or((0, None), |&(len, number)| (len, Some(number)))
    }

    /// The zones that are partly used and not withheld. They begin at zone `from`, and wrap around.
    pub fn partly_used(&self, from: u32) -> impl Iterator<Item = (u32, Zone)> {
        let numbers = self.zones.range(from..).chain(self.zones.range(..from)).map(|(&number, _)| number);
        let zones = numbers.filter(|number| !self.withheld.contains(number));
        zones
            .filter_map(|number| Some((number, self.get(number)?)))
            .filter(|(_, zone)| !zone.free.is_empty() && zone.free != Bitmap::FULL)
    }

    /// Keeps [`Self::find`] out of a zone, or lets it in again.
    pub fn set_withheld(&mut self, number: u32, is_withheld: bool) {
        if is_withheld && self.contains(number) {
            self.withheld.insert(number);
        } else {
            self.withheld.remove(&number);
        }
        self.change(number, |_| {});
    }

    pub fn is_withheld(&self, number: u32) -> bool {
        self.withheld.contains(&number)
    }

    /// Finds the best fit for `wanted` sectors, and returns the zone's number and the sectors. If they fit
    /// nowhere, it returns as many whole `unit`s as the longest free range holds.
    pub fn find(&self, wanted: usize, unit: usize) -> Option<(u32, Range<usize>)> {
        let &(longest, number) =
            self.by_longest_range.range((wanted, 0)..).next().or(self.by_longest_range.last())?;
        self.find_in(number, longest, wanted, unit)
    }

    /// Like [`Self::find`], within one zone whose longest free range has `longest` sectors.
    #[inline]
    pub fn find_in(
        &self,
        number: u32,
        longest: usize,
        wanted: usize,
        unit: usize,
    ) -> Option<(u32, Range<usize>)> {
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
        assert!(
            self.contains(number),
            "sectors {sectors:?} of zone {number} are in the space map, or not leased"
        );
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
