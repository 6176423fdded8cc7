//! How much of each drive an allocation for an object has to leave free.

use crate::array::FreeZones;
use crate::device::ZONE;

#[derive(Clone, Copy, PartialEq)]
pub enum Headroom {
    None,
    /// A few zones, for the jobs that are waiting to place stored objects.
    ForPlacement,
    /// An eighth of the drive. This is for the interim copies of an object whose own scheme has found no room.
    /// If such copies could fill their drives, rebalancing would have nowhere to move data to, and so could
    /// never make that room.
    ForRebalancing,
}

impl Headroom {
    /// Whether the zones that are leased already may be used. Interim copies must not take the last gaps of a
    /// full node, since there would never be room to convert them. And the room that is kept for the jobs may
    /// have become gaps, when data or an index has moved.
    #[inline]
    pub(super) fn allows_gaps(self, free_zones: &FreeZones) -> bool {
        match self {
            Self::None => true,
            Self::ForPlacement => {
                free_zones.free_bytes() + free_zones.leased_free_bytes()
                    >= u64::from(self.kept_zones(free_zones)) * ZONE as u64
            }
            Self::ForRebalancing => self.leasable_zones(free_zones) > 0,
        }
    }

    fn kept_zones(self, free_zones: &FreeZones) -> u32 {
        let all = (free_zones.capacity() / ZONE as u64) as u32;
        match self {
            Self::None => 0,
            // Each index needs a zone of its own to place anything.
            Self::ForPlacement => (all / 64).max(free_zones.indices()).min(all / 16),
            Self::ForRebalancing => all / 8,
        }
    }

    /// How many more zones may be leased from the drive.
    pub(super) fn leasable_zones(self, free_zones: &FreeZones) -> u32 {
        match self {
            Self::None => u32::MAX,
            _ => free_zones.regions.free_zones().saturating_sub(self.kept_zones(free_zones)),
        }
    }
}
