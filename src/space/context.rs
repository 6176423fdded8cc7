//! What the allocators of one core share, and what those of one index share.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use futures_util::future::LocalBoxFuture;

use super::bitmap::Bitmap;
use super::drive_selector::SmallWriteSelector;
use crate::array::{DriveId, Drives, RootSlot};
use crate::device::Fault;

/// Lets an allocator read its index's space map.
pub trait StoredZones {
    /// Up to `count` of the drive's partly used zones, from zone `from` on, with their used sectors. A commit
    /// may have changed them since they were read.
    fn partly_used(
        &self,
        id: DriveId,
        from: u32,
        count: usize,
    ) -> LocalBoxFuture<'_, Result<Vec<(u32, Bitmap)>, Fault>>;

    /// The used sectors of a zone that is partly used, as of the moment when this returns.
    fn get(&self, id: DriveId, zone: u32) -> LocalBoxFuture<'_, Result<Option<Bitmap>, Fault>>;
}

pub struct CoreSpace {
    pub(super) drives: Rc<Drives>,
    pub(super) small_writes: SmallWriteSelector,
    /// How many partly used zones one index keeps in memory, on all drives together.
    resident_zones: usize,
}

impl CoreSpace {
    pub fn new(drives: Rc<Drives>, resident_zones: usize) -> Rc<Self> {
        Rc::new(Self { drives, small_writes: SmallWriteSelector::default(), resident_zones })
    }
}

pub(super) struct IndexSpace {
    pub core: Rc<CoreSpace>,
    pub slot: RootSlot,
    pub stored: OnceCell<Box<dyn StoredZones>>,
    /// Whether the index has opened its structures and has yet to adopt their space. If its recovery fails
    /// meanwhile, they have nothing to release.
    pub is_recovering: Cell<bool>,
}

impl IndexSpace {
    /// How many partly used zones the index keeps in memory for each drive.
    pub fn resident_zones(&self) -> usize {
        (self.core.resident_zones / self.core.drives.view().drives.len().max(1)).max(2)
    }
}
