//! Chooses the drives for new objects: round-robin, weighted towards drives with more free space and less
//! load.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use crate::array::{ArrayView, DriveId, Drives, Extent, Member};
use crate::device::ZONE;
use crate::runtime::clock::{self, Instant};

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

    /// Adds the `allocated` bytes to their drives' costs, and lowers all costs by the lowest, to keep them
    /// small.
    pub fn charge(&self, drives: &Drives, allocated: impl Iterator<Item = (DriveId, u32)> + Clone) {
        let view = drives.view();
        if view.drives.len() == 1 {
            return;
        }
        let max_free = accepting(&view).map(|member| free_for_objects(&view, member)).fold(1.0, f64::max);
        let min_cost = accepting(&view).map(|member| self.cost(member.id)).fold(MAX_COST, f64::min);
        for member in accepting(&view) {
            let bytes = allocated.clone().find(|(id, _)| *id == member.id).map_or(0, |(_, bytes)| bytes);
            let price = max_free / free_for_objects(&view, member)
                * (1.0 + f64::from(drives.load(member.id)) / HEAVY_LOAD);
            let cost = self.cost(member.id) - min_cost + f64::from(bytes) * price;
            self.0.borrow_mut().insert(member.id, cost.min(MAX_COST));
        }
    }
}

/// A core's small writes stay on the same drives for this many allocations, or this long.
const STAY_FOR: (u32, Duration) = (256, Duration::from_millis(25));

/// Keeps the small writes of all of a core's shards on few drives at a time, so that they share their
/// flushes.
#[derive(Default)]
pub(super) struct SmallWriteSelector {
    costs: DriveSelector,
    /// The drives that accept data, best first, each with the bytes that it has got in this order.
    order: RefCell<Vec<(DriveId, u32)>>,
    /// The array's epoch and the time when the order was made.
    made: Cell<(u64, Instant)>,
    allocations_left: Cell<u32>,
}

impl SmallWriteSelector {
    /// Call this before each allocation. Among equal drives, that at position `offset` comes first, so that
    /// the cores don't all begin on the same.
    pub fn advance(&self, drives: &Drives, offset: usize) {
        let (view, (epoch, since)) = (drives.view(), self.made.get());
        if self.allocations_left.get() == 0
            || epoch != view.config.epoch
            || clock::now().since(since) > STAY_FOR.1
        {
            self.costs.charge(drives, self.order.borrow().iter().copied());
            let mut order = Vec::from_iter(accepting(&view).map(|member| (member.id, 0)));
            let first = offset % order.len().max(1);
            order.rotate_left(first);
            order.sort_by(|one, other| self.costs.cost(one.0).total_cmp(&self.costs.cost(other.0)));
            self.order.replace(order);
            self.made.set((view.config.epoch, clock::now()));
            self.allocations_left.set(STAY_FOR.0);
        }
        self.allocations_left.update(|count| count - 1);
    }

    pub fn choose(&self, excluded: &[DriveId]) -> Option<DriveId> {
        self.order.borrow().iter().map(|&(id, _)| id).find(|id| !excluded.contains(id))
    }

    pub fn charge(&self, allocated: &[Extent]) {
        let mut order = self.order.borrow_mut();
        for extent in allocated {
            if let Some((_, bytes)) = order.iter_mut().find(|(id, _)| *id == extent.drive) {
                *bytes = bytes.saturating_add(extent.len);
            }
        }
    }
}
