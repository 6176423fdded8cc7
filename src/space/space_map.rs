//! The record of which sectors are in use, as a checkpoint stores it.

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

impl SpaceMap {
    /// Adds the extent. Fails, and changes nothing, if any of it is in the set already.
    pub fn mark_used(&mut self, extent: Extent) -> Result<(), Fault> {
        let mut used = self.zone_of(extent)?;
        if used.any(extent.sectors()) {
            return Err(Fault::Damaged(format!("{extent} are owned twice")));
        }
        used.set(extent.sectors());
        self.set_zone((extent.drive, extent.zone()), used);
        Ok(())
    }

    /// Removes the extent. Fails, and changes nothing, unless all of it is in the set.
    pub fn mark_free(&mut self, extent: Extent) -> Result<(), Fault> {
        let mut used = self.zone_of(extent)?;
        if !used.all(extent.sectors()) {
            return Err(Fault::Damaged(format!("{extent} are not recorded as in use")));
        }
        used.clear(extent.sectors());
        self.set_zone((extent.drive, extent.zone()), used);
        Ok(())
    }

    /// Removes all the sectors of one drive, and returns them.
    pub(super) fn take_drive(&mut self, id: DriveId) -> Self {
        let zones = (id, 0)..=(id, u32::MAX);
        Self {
            full: self.full.extract_if(zones.clone(), |_, _| true).collect(),
            partial: self.partial.extract_if(zones, |_, _| true).collect(),
        }
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.zones().flat_map(|((drive, zone), used)| {
            let ranges: Vec<_> = used.ranges().collect();
            ranges.into_iter().map(move |sectors| Extent::in_zone(drive, zone, sectors))
        })
    }

    pub fn bytes(&self) -> u64 {
        self.extents().map(|extent| u64::from(extent.len)).sum()
    }

    pub(super) fn zones(&self) -> impl Iterator<Item = ((DriveId, u32), Bitmap)> {
        let full = self.full.iter().flat_map(|(&(drive, word), &bits)| {
            (0..64)
                .filter(move |bit| bits >> bit & 1 == 1)
                .map(move |bit| ((drive, word * 64 + bit), Bitmap::FULL))
        });
        full.chain(self.partial.iter().map(|(&key, used)| (key, used.unpack())))
    }

    /// The sectors of that zone that are in the set.
    pub(super) fn sectors_of(&self, key: (DriveId, u32)) -> Bitmap {
        match self.partial.get(&key) {
            Some(used) => used.unpack(),
            None if self.is_full(key) => Bitmap::FULL,
            None => Bitmap::default(),
        }
    }

    /// Whether any sector of that zone is in the set.
    pub(super) fn touches(&self, key: (DriveId, u32)) -> bool {
        self.is_full(key) || self.partial.contains_key(&key)
    }

    fn is_full(&self, (drive, zone): (DriveId, u32)) -> bool {
        self.full.get(&(drive, zone / 64)).is_some_and(|bits| bits >> (zone % 64) & 1 == 1)
    }

    /// The used sectors of the extent's zone. The extent may have been read from a drive, so it is validated.
    fn zone_of(&self, extent: Extent) -> Result<Bitmap, Fault> {
        let aligned = (extent.offset | u64::from(extent.len)).is_multiple_of(SECTOR as u64);
        if !aligned || extent.offset < ZONE as u64 || extent.sectors().end > ZONE_SECTORS {
            return Err(Fault::Damaged(format!("{extent} are no valid extent")));
        }
        Ok(self.sectors_of((extent.drive, extent.zone())))
    }

    fn set_zone(&mut self, (drive, zone): (DriveId, u32), used: Bitmap) {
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
        map.mark_used(sectors(0..10)).unwrap();
        map.mark_used(sectors(9..11)).unwrap_err();
        map.mark_used(sectors(10..ZONE_SECTORS)).unwrap();
        assert!(map.partial.is_empty());
        assert!(map.extents().eq([sectors(0..ZONE_SECTORS)]));
        map.mark_free(sectors(5..ZONE_SECTORS)).unwrap();
        map.mark_free(sectors(4..6)).unwrap_err();
        map.mark_free(sectors(0..5)).unwrap();
        assert_eq!(map, SpaceMap::default());
    }
}
