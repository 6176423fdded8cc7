//! Chooses the drives for new objects: round-robin, weighted towards drives with more free space and less
//! load.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::array::{ArrayView, DriveId, Drives, Extent, Member};
use crate::device::ZONE;

/// With this many transfers in flight, a drive gets half the share that it would get if idle.
const HEAVY_LOAD: f64 = 16.0;
/// Limits a drive's cost, so that one that had to be used far beyond its share is not avoided for long
/// afterwards.
const MAX_COST: f64 = (1u64 << 30) as f64;
/// A sixteenth of each mirror does not count as free, so objects leave it to the indices while other drives
/// have space.
const INDEX_SHARE_DIVISOR: u64 = 16;

/// Keeps a *cost* for each drive: the bytes allocated on it, multiplied by how full and how busy it was then.
/// The drive with the lowest cost is next.
#[derive(Default)]
pub(super) struct DriveSelector(RefCell<BTreeMap<DriveId, f64>>);

/// The drive's free bytes, as a weight. It is never zero, because `charge` divides by it.
fn free_for_objects(view: &ArrayView, member: &Member) -> f64 {
    let Some(drive) = view.drives.get(&member.id) else { return 1.0 };
    let kept = if member.sets().is_empty() { 0 } else { drive.free_zones.capacity() / INDEX_SHARE_DIVISOR };
    (drive.free_zones.free_bytes().saturating_sub(kept) + ZONE as u64 / 4) as f64
}

fn accepting(view: &ArrayView) -> impl Iterator<Item = &Member> {
    view.membership().members.iter().filter(|member| member.accepts_data())
}

impl DriveSelector {
    fn cost(&self, id: DriveId) -> f64 {
        self.0.borrow().get(&id).copied().unwrap_or(0.0)
    }

    /// The drive with the lowest cost among those that accept data and are not `excluded`.
    pub fn choose(&self, view: &ArrayView, excluded: &[DriveId]) -> Option<DriveId> {
        let ids = accepting(view).map(|member| member.id).filter(|id| !excluded.contains(id));
        ids.min_by(|&one, &other| self.cost(one).total_cmp(&self.cost(other)))
    }

    /// Adds the `allocated` extents to their drives' costs, and lowers all costs by the lowest, to keep them
    /// small.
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
