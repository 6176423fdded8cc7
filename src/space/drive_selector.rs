//! Takes the open drives in turns, more often those with more room and less to do.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::array::{ArrayView, DriveId, Drives, Extent, Member, Role};
use crate::device::ZONE;

/// So many transfers in flight halve a drive's share.
const HEAVY_LOAD: f64 = 16.0;
/// A drive that had to be used far beyond its share is not shunned for long afterwards.
const MOST_DEBT: f64 = (1u64 << 30) as f64;
/// Objects leave one part in so many of a mirror to the indices, while other drives have room.
const KEPT_FOR_INDICES: u64 = 16;

/// By drive, the bytes that it has been given, scaled by how ill it could afford them.
#[derive(Default)]
pub(super) struct Spread(RefCell<BTreeMap<DriveId, f64>>);

fn room(lineup: &ArrayView, member: &Member) -> f64 {
    let Some(drive) = lineup.drives.get(&member.id) else { return 1.0 };
    let kept = if member.role == Role::Data { 0 } else { drive.free_zones.capacity() / KEPT_FOR_INDICES };
    (drive.free_zones.free_bytes().saturating_sub(kept) + ZONE as u64 / 4) as f64
}

fn open(lineup: &ArrayView) -> impl Iterator<Item = &Member> {
    lineup.membership().members.iter().filter(|member| member.accepts_data())
}

impl Spread {
    fn debt(&self, id: DriveId) -> f64 {
        self.0.borrow().get(&id).copied().unwrap_or(0.0)
    }

    /// The open drive whose turn it is.
    pub fn choose(&self, lineup: &ArrayView, passed_over: &[DriveId]) -> Option<DriveId> {
        let ids = open(lineup).map(|member| member.id).filter(|id| !passed_over.contains(id));
        ids.min_by(|&one, &other| self.debt(one).total_cmp(&self.debt(other)))
    }

    pub fn charge(&self, drives: &Drives, granted: &[Extent]) {
        let lineup = drives.view();
        if lineup.drives.len() == 1 {
            return;
        }
        let most_room = open(&lineup).map(|member| room(&lineup, member)).fold(1.0, f64::max);
        let least_debt = open(&lineup).map(|member| self.debt(member.id)).fold(MOST_DEBT, f64::min);
        for member in open(&lineup) {
            let bytes =
                granted.iter().find(|extent| extent.drive == member.id).map_or(0, |extent| extent.len);
            let price =
                most_room / room(&lineup, member) * (1.0 + f64::from(drives.load(member.id)) / HEAVY_LOAD);
            let debt = self.debt(member.id) - least_debt + f64::from(bytes) * price;
            self.0.borrow_mut().insert(member.id, debt.min(MOST_DEBT));
        }
    }
}
