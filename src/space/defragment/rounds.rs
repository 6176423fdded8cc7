//! Runs the rounds of all of an index's drives side by side, so that one scan serves them all.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::drive::DriveDefragmenter;
use crate::array::{DriveId, Extent};
use crate::device::Fault;
use crate::space::allocator::Allocator;

/// Plans the defragmenting of one index's objects.
pub struct Defragmenter {
    allocator: Rc<Allocator>,
    drives: BTreeMap<DriveId, DriveDefragmenter>,
}

impl Defragmenter {
    pub fn new(allocator: Rc<Allocator>) -> Self {
        Self { allocator, drives: BTreeMap::new() }
    }

    /// The drives on which a round would be worth the work. `is_pressing` says that a write or a job lacks
    /// space.
    pub fn due_drives(&mut self, is_pressing: bool) -> Vec<DriveId> {
        for (&id, allocator) in self.allocator.by_drive.borrow().iter() {
            self.drives.entry(id).or_insert_with(|| DriveDefragmenter::new(allocator.clone()));
        }
        self.drives.iter().filter(|(_, drive)| drive.is_due(is_pressing)).map(|(&id, _)| id).collect()
    }

    /// Begins a round on each of the drives, and returns whether there is anything to move.
    pub async fn begin_round(&self, ids: &[DriveId]) -> bool {
        let mut has_victims = false;
        for id in ids {
            let object_bytes = self.allocator.object_bytes().get(id).copied().unwrap_or(0);
            has_victims |= self.drives[id].begin_round(object_bytes).await;
        }
        has_victims
    }

    /// Whether the extent lies in a zone that is being emptied.
    pub fn is_to_move(&self, extent: Extent) -> bool {
        extent.len > 0 && self.drives.get(&extent.drive).is_some_and(|drive| drive.is_victim(extent))
    }

    pub fn has_data_to_move(&self) -> bool {
        self.drives.values().filter(|drive| drive.has_data_to_move()).count() > 0
    }

    /// Allocates new space on the same drive for an extent that is to move: `wanted` bytes or, failing that, a
    /// smaller multiple of `unit`.
    pub async fn allocate(&self, id: DriveId, wanted: usize, unit: usize) -> Result<Extent, Fault> {
        self.allocator.allocate_with(id, async |_| self.drives[&id].allocate(wanted, unit).await).await
    }

    /// Gives the zones that have been emptied back to their drives.
    pub async fn return_unused_zones(&self) {
        for drive in self.drives.values().filter(|drive| drive.has_round()) {
            drive.return_unused_zones().await;
        }
    }

    /// Ends the round, and returns whether it has gained anything on any drive.
    pub async fn end_round(&self) -> bool {
        let mut has_gained = false;
        for (id, drive) in self.drives.iter().filter(|(_, drive)| drive.has_round()) {
            let object_bytes = self.allocator.object_bytes().get(id).copied().unwrap_or(0);
            has_gained |= drive.end_round(object_bytes);
            drive.return_unused_zones().await;
        }
        has_gained
    }
}
