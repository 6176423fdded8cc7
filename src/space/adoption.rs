//! Takes over, at a start or when a drive returns, the zones that an index uses on one drive.

use std::ops::Range;

use super::bitmap::{Bitmap, ZONE_SECTORS};
use super::drive_allocator::DriveAllocator;
use super::leased_zones::{LeasedZones, Zone};
use super::space_map::mark;
use crate::array::Extent;
use crate::device::{Fault, SECTOR};

/// What the space map says of one drive, without the sectors of each zone.
pub struct ZonesInUse {
    /// The zones in which objects have any sector, in order.
    pub runs: Vec<Range<u32>>,
    pub bytes: u64,
}

impl ZonesInUse {
    pub fn contains(&self, zone: u32) -> bool {
        self.runs.get(self.runs.partition_point(|run| run.end <= zone)).is_some_and(|run| run.start <= zone)
    }
}

/// Adopts the zones of the objects. `pinned` are those in which readers still have sectors that the space map
/// has given up.
pub(super) fn adopt_objects(
    allocator: &DriveAllocator,
    in_use: &ZonesInUse,
    pinned: &LeasedZones,
) -> Result<(), Fault> {
    let mark_used = |zones| allocator.free_zones.mark_used(allocator.owner, zones);
    in_use.runs.iter().cloned().try_for_each(mark_used)?;
    let sectors: u64 = in_use.runs.iter().map(|run| (run.len() * ZONE_SECTORS) as u64).sum();
    let (mut evicted_free, mut used_bytes) =
        (sectors.saturating_sub(in_use.bytes / SECTOR as u64), in_use.bytes);
    for number in pinned.numbers() {
        let (zone, recorded) = pinned.get(number).zip(pinned.recorded(number)).expect("it is resident");
        if recorded.is_empty() {
            mark_used(number..number + 1)?;
        } else {
            evicted_free = evicted_free.saturating_sub((ZONE_SECTORS - recorded.count()) as u64);
        }
        used_bytes += ((ZONE_SECTORS - zone.free.count() - recorded.count()) * SECTOR) as u64;
        allocator.objects.borrow_mut().insert(number, Zone { holes: zone.free.clone(), ..zone }, &recorded);
    }
    allocator.evicted.reset(evicted_free);
    allocator.used_bytes.update(|bytes| bytes + used_bytes);
    allocator.publish_free_space();
    Ok(())
}

/// Adopts an extent of one of the index's structures. `recorded` is what the objects have of its zone.
pub(super) fn adopt_structure(
    allocator: &DriveAllocator,
    extent: Extent,
    recorded: &Bitmap,
) -> Result<(), Fault> {
    let number = extent.zone();
    let zones = if recorded.is_empty() { &allocator.structures } else { &allocator.objects };
    if !recorded.is_empty() {
        allocator.residency().load(number, recorded);
    } else if !zones.borrow().contains(number) {
        mark(&mut Bitmap::default(), extent, true)?;
        allocator.free_zones.mark_used(allocator.owner, number..number + 1)?;
        zones.borrow_mut().add_unused(number, Bitmap::FULL);
    }
    let mut used = zones.borrow().get(number).expect("it is resident").free.inverted();
    mark(&mut used, extent, true)?;
    zones.borrow_mut().change(number, |zone| (zone.free, zone.holes) = (used.inverted(), used.inverted()));
    allocator.used_bytes.update(|bytes| bytes + u64::from(extent.len));
    allocator.publish_free_space();
    Ok(())
}

/// Loads as many partly used zones as may be resident. In a file those are trimmed, since a crash may have
/// left their holes unpunched.
pub(super) async fn preload(allocator: &DriveAllocator) {
    let _provisioning = allocator.provisioning_lock.acquire().await;
    allocator.residency().load_sparsest(allocator.index.resident_zones()).await;
    if allocator.drives.view().drives.get(&allocator.id).is_some_and(|drive| !drive.device.info().is_device) {
        let objects = allocator.objects.borrow();
        objects
            .partly_used(0)
            .for_each(|(number, zone)| allocator.trim_queue.push_adopted(number, &zone.free));
    }
}
