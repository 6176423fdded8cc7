//! Tells the other cores how much space one index has leased on a drive and doesn't use, and whether it could
//! give some of that back.

use std::time::Duration;

use crate::array::{FreeZones, Raised, SpaceDemand};
use crate::device::ZONE;
use crate::runtime::clock::{self, Instant};

/// The shared figure is updated once it is off by this much, so that small writes seldom touch it.
const PUBLISHING_STEP: u64 = 256 << 10;
/// Space that has been written off is looked at again once this much more has been freed.
const RETRY_STEP: u64 = ZONE as u64 / 4;

#[derive(Default)]
pub(super) struct Reclaimable {
    published: u64,
    published_slack: u64,
    published_index_zones: u32,
    /// The free bytes of which defragmenting could make no whole zone, and until when that verdict holds.
    written_off: Option<(u64, Instant)>,
    room_is_coming: Option<Raised>,
}

impl Reclaimable {
    /// Call this whenever the `free` bytes in the index's zones for objects have changed, or the `slack` in
    /// those for its structures.
    #[inline]
    pub fn update(&mut self, (free, slack): (u64, u64), free_zones: &FreeZones, demand: &SpaceDemand) {
        if slack != self.published_slack {
            free_zones.replace_index_slack_bytes(std::mem::replace(&mut self.published_slack, slack), slack);
        }
        if free.abs_diff(self.published) >= PUBLISHING_STEP {
            free_zones.replace_leased_free_bytes(std::mem::replace(&mut self.published, free), free);
        }
        let is_written_off =
            self.written_off.is_some_and(|(bytes, until)| free < bytes + RETRY_STEP && clock::now() < until);
        demand.room_is_coming.hold_if(free >= ZONE as u64 && !is_written_off, &mut self.room_is_coming);
    }

    /// Call this whenever the number of zones for the index's structures has changed.
    pub fn update_index_zones(&mut self, zones: u32, free_zones: &FreeZones) {
        if zones != self.published_index_zones {
            free_zones.replace_index_zones(std::mem::replace(&mut self.published_index_zones, zones), zones);
        }
    }

    /// Whether there is a zone's worth of free space that has not been written off.
    pub fn is_promising(&self) -> bool {
        self.room_is_coming.is_some()
    }

    /// Gives up on `bytes` of free space for some time. It takes effect with the next `update`.
    pub fn write_off(&mut self, bytes: u64, time: Duration) {
        self.written_off = Some((bytes, clock::now() + time));
    }
}
