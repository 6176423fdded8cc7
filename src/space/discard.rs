//! Discards, after a start, what the last run has left in zones that are free now. That can be the data of
//! unfinished uploads, or of objects that were deleted just before the stop.

use crate::array::{Drive, DriveId, Drives, Owner, zone_byte_range};
use crate::device::{Fault, ZONE};
use crate::runtime::yield_now;

/// The most zones that one discard covers (4 GiB), so that it doesn't make the drive seem to hang.
const MAX_DISCARD_ZONES: u32 = 1024;
const REGIONS_PER_STEP: u32 = 4096;

/// Discards free zones. Each is taken while it is discarded, so this can run beside requests.
///
/// On a device, discards are slow and only a hint. So they cover only the regions that were in use and are
/// empty now. In a file they cover every free zone up to its end, because the owner table doesn't know all
/// that the file system has allocated: a discard may have failed, or the file may have been restored from an
/// old image.
pub async fn discard_free_zones(drives: &Drives, id: DriveId) -> Result<(), Fault> {
    let drive = drives.view().drives.get(&id).cloned().ok_or_else(|| Fault::missing(id))?;
    let (free_zones, regions) = (&drive.free_zones, &drive.free_zones.regions);
    let size = drive.device.size().map_err(|fault| fault.of_drive(id))?;
    let (end, is_device) =
        (size.div_ceil(ZONE as u64).min(u32::MAX.into()) as u32, drive.device.info().is_device);
    let is_due = |region: u32| {
        !is_device || (free_zones.owner_table.may_hold_data(region) && regions.owner(region) == Owner::NONE)
    };
    let count = regions.count().min(end.div_ceil(regions.region_zones()));
    for first in (0..count).step_by(REGIONS_PER_STEP as usize) {
        let due =
            Vec::from_iter((first..count.min(first + REGIONS_PER_STEP)).filter(|&region| is_due(region)));
        for run in due.chunk_by(|one, next| one + 1 == *next) {
            let mut left =
                run[0] * regions.region_zones()..end.min((run[run.len() - 1] + 1) * regions.region_zones());
            while let Some(zones) =
                regions.take_unowned(left.clone(), MAX_DISCARD_ZONES.min(free_zones.max_lease()))
            {
                left.start = zones.end;
                let (offset, len) = zone_byte_range(&zones);
                let discarded = drives.discard(id, offset, len).await;
                free_zones.give_back(zones);
                discarded?;
            }
        }
        yield_now().await;
    }
    drives.with_drive(id, Drive::record_discards).await
}
