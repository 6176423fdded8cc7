//! A snapshot of the array, and what can be concluded from it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::activity::Responsiveness;
use super::address::DriveId;
use super::config::ArrayConfig;
use super::drive::Drive;
use super::membership::Membership;
use super::mirror_assignment::{assign_mirrors, cancel_moves, even_out};

/// A snapshot of the array: the configuration in force, and those of its drives that are attached.
#[derive(Clone)]
pub struct ArrayView {
    pub config: ArrayConfig,
    pub drives: BTreeMap<DriveId, Arc<Drive>>,
}

impl ArrayView {
    pub fn membership(&self) -> &Membership {
        &self.config.membership
    }

    /// The drives that hang and are still in service, so that requests wait for them.
    pub fn hung_drives(&self) -> impl Iterator<Item = DriveId> {
        let is_waited_for = |(id, drive): &(&DriveId, &Arc<Drive>)| {
            let is_hung = drive.activity.responsiveness() == Responsiveness::Hung;
            is_hung && !drive.activity.is_suspended() && self.membership().is_working(**id)
        };
        self.drives.iter().filter(is_waited_for).map(|(&id, _)| id)
    }

    /// The suspended drives that have yet to be recorded as out of service. That record can hang too, if the
    /// witness is on the same file system.
    pub fn suspended_in_service(&self) -> impl Iterator<Item = DriveId> {
        let suspended = self.drives.iter().filter(|(_, drive)| drive.activity.is_suspended());
        suspended.map(|(&id, _)| id).filter(|&id| self.membership().is_working(id))
    }

    pub(super) fn free_bytes(&self, id: DriveId) -> u64 {
        self.drives.get(&id).map_or(0, |drive| drive.free_zones.usable_bytes())
    }

    fn edited(&self, edit: impl FnOnce(&mut Membership)) -> Option<Membership> {
        let mut membership = self.membership().clone();
        edit(&mut membership);
        Some(membership).filter(|edited| edited != self.membership())
    }

    /// Whether a change would now move an index to another drive, because one of its own has filled up.
    pub fn should_reassign_roles(&self) -> bool {
        self.edited(|membership| assign_mirrors(membership, |id| self.free_bytes(id))).is_some()
    }

    /// The membership that begins to spread the indices evenly, if they are uneven and there is room.
    pub fn with_indices_evened_out(&self) -> Option<Membership> {
        let free_bytes = |id| {
            // Other drives may be files in the same file system.
            let file_system = self.drives.get(&id).and_then(|drive| drive.device.file_system());
            let share = file_system.map_or(u64::MAX, |found| found.free_bytes / self.drives.len() as u64);
            self.free_bytes(id).min(share)
        };
        let index_bytes = |id| self.drives.get(&id).map_or(0, |drive| drive.free_zones.index_bytes());
        self.edited(|membership| even_out(membership, free_bytes, index_bytes))
    }

    /// The membership that ends the moves of [`Self::with_indices_evened_out`], if any are in progress.
    pub fn with_moves_cancelled(&self) -> Option<Membership> {
        self.edited(|membership| cancel_moves(membership, |id| self.free_bytes(id)))
    }

    /// Sizes each drive's reserve for the indices that it holds.
    pub(super) fn size_reserves(&self) {
        for member in &self.membership().members {
            let indices = self.config.slots().filter(|slot| member.sets().contains(slot.mirror_set()));
            if let Some(drive) = self.drives.get(&member.id) {
                drive.free_zones.reserve.resize_for(indices.count() as u32);
            }
        }
    }
}
