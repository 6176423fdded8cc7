//! Which parts of the drives are free, and who gets them. Space is tracked at three levels:
//!
//! - A drive's [`FreeZones`](crate::array::FreeZones) are the zones that no index has leased. All cores share
//!   them, and the array chooses its mirrors by them, so that type is in `array`.
//! - Each index (a shard's, or the catalog's) has an [`Allocator`]. It picks drives (`drive_selector`), and
//!   on each leases zones and cuts extents from them (`drive_allocator`, `leased_zones`).
//! - Each index also stores a *space map* among its rows: the sectors that its committed records refer to.
//!
//! The first two are rebuilt at each start from the space maps and the indices' own structures (`adoption`),
//! so an extent that was allocated but never recorded can't leak. An allocator keeps only some of its zones
//! in memory (`residency`), and reads the others from the space map through its `context`.
//!
//! `reserve` keeps zones back so that a full drive can still delete, and `trim` and `discard` give unused
//! space back. `defragment` plans how to turn the gaps between objects into whole zones, and `reclaimable`
//! tells the other cores that this could be done. `headroom` keeps new writes out of space that the jobs
//! need.

mod adoption;
mod allocator;
mod bitmap;
mod context;
mod defragment;
mod discard;
mod drive_allocator;
mod drive_selector;
mod headroom;
mod leased_zones;
mod reclaimable;
mod reserve;
mod residency;
mod space_map;
mod trim;
mod trim_queue;

pub use adoption::ZonesInUse;
pub use allocator::{Allocation, Allocator, Extents};
pub use bitmap::Bitmap;
pub use context::{CoreSpace, StoredZones};
pub use defragment::Defragmenter;
pub use discard::discard_free_zones;
pub use headroom::Headroom;
pub use reserve::{AllocationPurpose, gather_reserve};
pub use space_map::{SpaceMap, mark};
