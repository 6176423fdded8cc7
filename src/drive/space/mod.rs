//! Which parts of a drive are in use.
//!
//! The [`SpaceMap`] is what a shard has durably recorded. Its [`Allocator`] and each
//! drive's [`FreeZones`] live only in memory and are rebuilt from the ledgers at
//! each start, so an extent that was granted but never recorded can't leak.

mod allocator;
mod bitmap;
mod drive_space;
mod ledger;
mod pool;
mod spread;
mod trim;
mod zones;

pub use allocator::{Allocation, Allocator, Extents};
pub use ledger::SpaceMap;
pub use pool::{AllocationPurpose, FreeZones};

use std::ops::Range;

use super::ZONE;

/// The offset and length of consecutive zones.
fn bytes_of(zones: &Range<u32>) -> (u64, u64) {
    (u64::from(zones.start) * ZONE as u64, zones.len() as u64 * ZONE as u64)
}
