//! Refuses a body that could never fit, before any of it is read.

use std::collections::BTreeMap;

use crate::device::Fault;
use crate::shard::WritePlan;
use crate::store::Store;

/// Every drive holds more than this, so a smaller body is spared the system calls.
const ALWAYS_FITS: u64 = 16 << 20;

impl Store {
    /// It compares with what the drives could hold at the most, not with what is free: space that is being freed, or
    /// that a shard has leased, may yet make room.
    pub(super) fn check_capacity(&self, len: u64, plan: WritePlan) -> Result<(), Fault> {
        if len <= ALWAYS_FITS {
            return Ok(());
        }
        let schemes = [plan.scheme].into_iter().chain(plan.fallback);
        let mut needed =
            schemes.map(|scheme| (len / u64::from(scheme.data)).saturating_mul(scheme.drives() as u64));
        let capacity = self.total_capacity();
        if needed.any(|bytes| bytes <= capacity) { Ok(()) } else { Err(Fault::Full) }
    }

    fn total_capacity(&self) -> u64 {
        let view = self.drives.view();
        let (mut of_devices, mut file_systems) = (0u64, BTreeMap::new());
        for (_, drive) in view.drives.iter().filter(|(id, _)| view.membership().is_working(**id)) {
            let capacity = drive.free_zones.capacity();
            match drive.device.file_system().zip(drive.device.size().ok()) {
                // Files on one file system can grow only by its free space, all together.
                Some((file_system, size)) => {
                    let (capacities, limit) =
                        file_systems.entry(file_system.id).or_insert((0, file_system.free_bytes));
                    (*capacities, *limit) =
                        (capacity.saturating_add(*capacities), limit.saturating_add(size));
                }
                None => of_devices += capacity,
            }
        }
        file_systems
            .into_values()
            .fold(of_devices, |sum, (capacities, limit)| sum.saturating_add(capacities.min(limit)))
    }
}
