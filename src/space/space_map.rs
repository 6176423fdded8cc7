//! A set of sectors that is wholly in memory. Format 1 stores its space map in this form, and a check uses it
//! to compare the space map with the objects.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::bitmap::{Bitmap, PackedBitmap, ZONE_SECTORS};
use crate::array::{DriveId, Extent};
use crate::device::{Fault, SECTOR, ZONE};

/// A set of sectors on any of the drives. Its size depends on how many zones they touch, and not on how many
/// objects they belong to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SpaceMap {
    /// A bit for each zone that is wholly in the set. Zone `n` is bit `n % 64` under the key `n / 64`.
    full: BTreeMap<(DriveId, u32), u64>,
    /// The sectors of each zone that is partly in the set, by zone number.
    partial: BTreeMap<(DriveId, u32), PackedBitmap>,
}

/// Marks an extent as used or as free, among the `used` sectors of its zone. Fails, and changes nothing, if
/// any of it is so already. The extent may have been read from a drive, so it is validated.
#[inline]
pub fn mark(used: &mut Bitmap, extent: Extent, is_used: bool) -> Result<(), Fault> {
    let aligned = (extent.offset | u64::from(extent.len)).is_multiple_of(SECTOR as u64);
    let problem = match extent.sectors() {
        sectors if !aligned || extent.offset < ZONE as u64 || sectors.end > ZONE_SECTORS => "no valid extent",
        sectors if is_used && used.any(sectors.clone()) => "owned twice",
        sectors if !is_used && !used.all(sectors.clone()) => "not recorded as in use",
        sectors => {
            if is_used {
                used.set(sectors)
            } else {
                used.clear(sectors)
            }
            return Ok(());
        }
    };
    Err(Fault::Damaged(format!("{extent} are {problem}")))
}

impl SpaceMap {
    /// Adds the extent if `is_used`, and otherwise removes it: see [`mark`].
    pub fn mark(&mut self, extent: Extent, is_used: bool) -> Result<(), Fault> {
        let mut used = self.sectors_of((extent.drive, extent.zone()));
        mark(&mut used, extent, is_used)?;
        self.set_zone((extent.drive, extent.zone()), used);
        Ok(())
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.zones().flat_map(|((drive, zone), used)| {
            let ranges: Vec<_> = used.ranges().collect();
            ranges.into_iter().map(move |sectors| Extent::in_zone(drive, zone, sectors))
        })
    }

    pub fn bytes_on(&self, id: DriveId) -> u64 {
        let zones = (id, 0)..=(id, u32::MAX);
        let full = self.full.range(zones.clone()).map(|(_, bits)| bits.count_ones() as usize * ZONE_SECTORS);
        let partial = self.partial.range(zones).map(|(_, used)| used.unpack().count());
        (full.chain(partial).sum::<usize>() * SECTOR) as u64
    }

    /// Each zone that has any sector in the set, with those sectors.
    pub fn zones(&self) -> impl Iterator<Item = ((DriveId, u32), Bitmap)> {
        let full = self.full.iter().flat_map(|(&(drive, word), &bits)| {
            (0..64)
                .filter(move |bit| bits >> bit & 1 == 1)
                .map(move |bit| ((drive, word * 64 + bit), Bitmap::FULL))
        });
        full.chain(self.partial.iter().map(|(&key, used)| (key, used.unpack())))
    }

    /// The sectors of that zone that are in the set.
    fn sectors_of(&self, key: (DriveId, u32)) -> Bitmap {
        match self.partial.get(&key) {
            Some(used) => used.unpack(),
            None if self.is_full(key) => Bitmap::FULL,
            None => Bitmap::default(),
        }
    }

    fn is_full(&self, (drive, zone): (DriveId, u32)) -> bool {
        self.full.get(&(drive, zone / 64)).is_some_and(|bits| bits >> (zone % 64) & 1 == 1)
    }

    pub fn set_zone(&mut self, (drive, zone): (DriveId, u32), used: Bitmap) {
        let (word, bit) = ((drive, zone / 64), 1 << (zone % 64));
        if used == Bitmap::FULL {
            *self.full.entry(word).or_default() |= bit;
        } else if let Some(bits) = self.full.get_mut(&word) {
            *bits &= !bit;
            if *bits == 0 {
                self.full.remove(&word);
            }
        }
        if used.is_empty() || used == Bitmap::FULL {
            self.partial.remove(&(drive, zone));
        } else {
            self.partial.insert((drive, zone), PackedBitmap::new(&used));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sectors(range: std::ops::Range<usize>) -> Extent {
        Extent::in_zone(DriveId(0), 70, range)
    }

    #[test]
    fn a_sector_is_marked_used_and_free_only_once() {
        let mut map = SpaceMap::default();
        map.mark(sectors(0..10), true).unwrap();
        map.mark(sectors(9..11), true).unwrap_err();
        map.mark(sectors(10..ZONE_SECTORS), true).unwrap();
        assert!(map.partial.is_empty());
        assert!(map.extents().eq([sectors(0..ZONE_SECTORS)]));
        map.mark(sectors(5..ZONE_SECTORS), false).unwrap();
        map.mark(sectors(4..6), false).unwrap_err();
        map.mark(sectors(0..5), false).unwrap();
        assert_eq!(map, SpaceMap::default());
    }
}
