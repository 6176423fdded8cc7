//! Fills a drive's reserve: provisioned zones that only the indices' own structures may use.
//!
//! Deleting an object writes to an index, and so does compaction. The reserve lets both go on when the drive,
//! or the file system under it, is full.

use std::ops::Range;

use crate::array::{DriveId, Drives, FreeZones, Owner, zone_byte_range};
use crate::device::Fault;

/// Why an index asks for space, which decides how much of the reserve it may take.
#[derive(Clone, Copy, PartialEq)]
pub enum AllocationPurpose {
    /// The work can be done in less space, or later. It must leave every index its share of the reserve, so
    /// that one index can't keep another from deleting.
    Deferrable,
    /// The work makes the index larger, so it must leave the reserve's last few zones alone.
    Growing,
    /// The work ends by freeing space, so it may take the very last zones.
    Reclaiming,
}

/// Takes a zone from the reserve, if that leaves as many as `purpose` must.
pub(super) fn take(free_zones: &FreeZones, purpose: AllocationPurpose) -> Option<u32> {
    free_zones.reserve.take(match purpose {
        AllocationPurpose::Deferrable => free_zones.reserve.essential_zones(),
        AllocationPurpose::Growing => free_zones.reserve.last_zones(),
        AllocationPurpose::Reclaiming => 0,
    })
}

/// Moves free zones to the reserve until it is full. Fails with `Fault::Full` if they run out first.
pub(super) async fn refill(drives: &Drives, id: DriveId, free_zones: &FreeZones) -> Result<(), Fault> {
    let mut near = 0;
    while !free_zones.reserve.is_full() {
        let zone = free_zones.lease(Owner::SHARED, near, 1).ok_or(Fault::Full)?;
        near = zone.start;
        add_zone(drives, id, free_zones, zone).await?;
    }
    Ok(())
}

/// Fills the reserve at a start, once every index has adopted the zones that it uses.
///
/// Nothing on the drive says which zones were the reserve before. On a full file system they are the only
/// free zones that can be provisioned, so this then tries each free zone up to the end of the file.
pub async fn gather_reserve(drives: &Drives, id: DriveId) -> Result<(), Fault> {
    let drive = drives.view().drives.get(&id).cloned().ok_or_else(|| Fault::missing(id))?;
    let (free_zones, size) = (&*drive.free_zones, drive.device.size()?);
    match refill(drives, id, free_zones).await {
        Err(Fault::Full) => {}
        refilled => return refilled,
    }
    let mut from = 0;
    while !free_zones.reserve.is_full()
        && let Some(zone) = free_zones.regions.take_unowned(from..u32::MAX, 1)
    {
        from = zone.end;
        let past_the_end = zone_byte_range(&zone).0 >= size;
        match add_zone(drives, id, free_zones, zone).await {
            Err(Fault::Full) if past_the_end => break,
            Err(Fault::Full) => {}
            other => other?,
        }
    }
    Ok(())
}

/// Provisions one leased zone and puts it in the reserve. If either step fails, the zone is free again.
async fn add_zone(
    drives: &Drives,
    id: DriveId,
    free_zones: &FreeZones,
    zone: Range<u32>,
) -> Result<(), Fault> {
    let (offset, len) = zone_byte_range(&zone);
    let provisioned = drives.provision(id, offset, len).await;
    free_zones.reserve.record_provisioning(provisioned == Err(Fault::Full));
    if provisioned.is_err() || !free_zones.offer_to_reserve(zone.start) {
        free_zones.give_back(zone);
        return provisioned;
    }
    drives.record_owner(id, zone.start).await
}
