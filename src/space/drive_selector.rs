//! Takes the open drives in turns, more often those with more room and less to do.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::array::{ArrayView, DriveId, Drives, Extent, Member, Role};
use crate::device::ZONE;

/// So many transfers in flight halve a drive's share.
const HEAVY_LOAD: f64 = 16.0;
/// A drive that had to be used far beyond its share is not shunned for long afterwards.
const MAX_COST: f64 = (1u64 << 30) as f64;
/// Objects leave one part in so many of a mirror to the indices, while other drives have room.
const INDEX_SHARE_DIVISOR: u64 = 16;

/// By drive, the bytes that it has been given, scaled by how ill it could afford them.
#[derive(Default)]
pub(super) struct DriveSelector(RefCell<BTreeMap<DriveId, f64>>);

fn free_for_objects(view: &ArrayView, member: &Member) -> f64 {
    let Some(drive) = view.drives.get(&member.id) else { return 1.0 };
    let kept = if member.role == Role::Data { 0 } else { drive.free_zones.capacity() / INDEX_SHARE_DIVISOR };
    (drive.free_zones.free_bytes().saturating_sub(kept) + ZONE as u64 / 4) as f64
}

fn accepting(view: &ArrayView) -> impl Iterator<Item = &Member> {
    view.membership().members.iter().filter(|member| member.accepts_data())
}

impl DriveSelector {
    fn cost(&self, id: DriveId) -> f64 {
        self.0.borrow().get(&id).copied().unwrap_or(0.0)
    }

    /// The open drive whose turn it is.
    pub fn choose(&self, view: &ArrayView, excluded: &[DriveId]) -> Option<DriveId> {
        let ids = accepting(view).map(|member| member.id).filter(|id| !excluded.contains(id));
        ids.min_by(|&one, &other| self.cost(one).total_cmp(&self.cost(other)))
    }

    pub fn charge(&self, drives: &Drives, allocated: &[Extent]) {
        let view = drives.view();
        if view.drives.len() == 1 {
            return;
        }
        let max_free = accepting(&view).map(|member| free_for_objects(&view, member)).fold(1.0, f64::max);
        let min_cost = accepting(&view).map(|member| self.cost(member.id)).fold(MAX_COST, f64::min);
        for member in accepting(&view) {
            let bytes =
                allocated.iter().find(|extent| extent.drive == member.id).map_or(0, |extent| extent.len);
            let price = max_free / free_for_objects(&view, member)
                * (1.0 + f64::from(drives.load(member.id)) / HEAVY_LOAD);
            let cost = self.cost(member.id) - min_cost + f64::from(bytes) * price;
            self.0.borrow_mut().insert(member.id, cost.min(MAX_COST));
        }
    }
}
