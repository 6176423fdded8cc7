//! Weighs a body against the size of the drives: whether it could ever fit, and how much space it may take at
//! a time.

use std::collections::BTreeMap;

use crate::array::{Drive, Drives};
use crate::device::Fault;
use crate::runtime::Arena;
use crate::shard::WritePlan;
use crate::store::context::StoreContext;

/// Every drive is larger than this, so a smaller body is spared the check's system calls.
const ALWAYS_FITS: u64 = 16 << 20;
/// The most space that an upload allocates at a time, and so the most that a stalled one keeps from others.
const MAX_ALLOCATION: u64 = 16 << 20;
const MIN_ALLOCATION: u64 = Arena::LARGE as u64;

/// Refuses a body that could never fit, before any of it is read. It compares with the drives' whole capacity
/// and not with what is free, since space that is being freed or that a shard has leased may yet become
/// available.
pub fn check_capacity(drives: &Drives, len: u64, plan: WritePlan) -> Result<(), Fault> {
    if len <= ALWAYS_FITS {
        return Ok(());
    }
    let schemes = [plan.scheme].into_iter().chain(plan.fallback);
    let mut needed =
        schemes.map(|scheme| (len / u64::from(scheme.data)).saturating_mul(scheme.drives() as u64));
    let capacity = total_capacity(drives);
    if needed.any(|bytes| bytes <= capacity) { Ok(()) } else { Err(Fault::Full) }
}

fn total_capacity(drives: &Drives) -> u64 {
    let view = drives.view();
    let (mut of_devices, mut file_systems) = (0u64, BTreeMap::new());
    for (_, drive) in view.drives.iter().filter(|(id, _)| view.membership().is_working(**id)) {
        let capacity = drive.free_zones.capacity();
        match drive.device.file_system().zip(drive.device.size().ok()) {
            // Drive files on the same file system share its free space.
            Some((file_system, size)) => {
                let (capacities, limit) =
                    file_systems.entry(file_system.id).or_insert((0, file_system.free_bytes));
                (*capacities, *limit) = (capacity.saturating_add(*capacities), limit.saturating_add(size));
            }
            None => of_devices += capacity,
        }
    }
    file_systems
        .into_values()
        .fold(of_devices, |sum, (capacities, limit)| sum.saturating_add(capacities.min(limit)))
}

/// How many bytes an upload that still has `wanted` to write on `drives` drives may allocate at a time. The
/// limit shrinks when many uploads share small drives, so that stalled ones can't fill them with bytes that
/// they never send.
pub fn allocation_limit(context: &StoreContext, wanted: u64, drives: usize) -> u64 {
    if wanted <= MIN_ALLOCATION {
        return MAX_ALLOCATION;
    }
    let free = |drive: &Drive| {
        drive
            .free_zones
            .free_bytes()
            .min(drive.device.file_system().map_or(u64::MAX, |file_system| file_system.free_bytes))
    };
    let view = context.drives.view();
    let working = view.drives.iter().filter(|(id, _)| view.membership().is_working(**id));
    let mut free_bytes = Vec::from_iter(working.map(|(_, drive)| free(drive)));
    free_bytes.sort_unstable();
    // The free space of the fullest drive that the upload can't do without.
    let available = free_bytes.get(free_bytes.len().saturating_sub(drives)).copied().unwrap_or(0);
    let shares = 4 * context.memory.used_blocks().max(1) * context.router.core_count();
    (available / shares as u64).clamp(MIN_ALLOCATION, MAX_ALLOCATION)
}
