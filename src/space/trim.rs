//! Gives unused space back: empty zones to the drive's free zones, and free ranges to the file system or
//! device, by discarding them.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use super::drive_allocator::DriveAllocator;
use super::trim_queue::MIN_HOLE_SECTORS;
use crate::array::{Extent, zone_byte_range};
use crate::runtime::{spawn, yield_now};

/// How long the trim task waits before each walk of its queue.
const TRIM_INTERVAL: Duration = Duration::from_millis(250);
/// The most zones that one discard of the trim task covers.
const MAX_DISCARD_ZONES: u32 = 8;
/// How many adopted zones are trimmed in one interval. Punching a hole stalls a file's I/O, and after a start
/// most of these holes exist already, so they are spread out.
const ADOPTED_PER_INTERVAL: usize = 16;
const ZONES_PER_STEP: usize = 128;
/// However little memory there is, this many zones may wait to be trimmed before deletes slow down.
const MIN_BACKLOG: usize = 64;

/// Spawns the task that trims the zones of `allocator`. The task never ends.
pub(super) fn start(allocator: &Rc<DriveAllocator>) {
    let allocator = allocator.clone();
    spawn(async move {
        loop {
            allocator.trim_queue.wait_for_work().await;
            let is_behind =
                allocator.trim_queue.backlog_reaches(max_backlog(&allocator) / 2, TRIM_INTERVAL).await;
            for step in allocator.trim_queue.queued_zones().chunks(ZONES_PER_STEP) {
                for &number in step {
                    trim_if_due(&allocator, number, is_behind).await;
                }
                allocator.residency().evict_surplus();
                yield_now().await;
            }
            for _ in 0..ADOPTED_PER_INTERVAL {
                let Some(number) = allocator.trim_queue.pop_adopted() else { break };
                let _provisioning = allocator.provisioning_lock.acquire().await;
                punch_holes(&allocator, number, false).await;
            }
        }
    });
}

fn max_backlog(allocator: &DriveAllocator) -> usize {
    allocator.index.resident_zones().max(MIN_BACKLOG)
}

/// Waits while so many zones are left to trim that they take too much memory.
pub(super) async fn wait_for_backlog(allocator: &DriveAllocator) {
    if allocator.trim_queue.backlog() >= MIN_BACKLOG {
        allocator.trim_queue.wait_for_backlog_below(max_backlog(allocator)).await;
    }
}

async fn trim_if_due(allocator: &DriveAllocator, number: u32, is_behind: bool) {
    let _provisioning = allocator.provisioning_lock.acquire().await;
    let Some(queued) = allocator.trim_queue.take_if_due(number, is_behind) else { return };
    if allocator.objects.borrow().is_unused(number) {
        return_zones(allocator, number).await;
    } else if queued.had_releases {
        punch_holes(allocator, number, true).await;
    }
}

/// Gives the empty zone `first` to the reserve if that can use it. Otherwise discards it and gives it back to
/// the drive, together with the zones right after it that are empty and idle too.
async fn return_zones(allocator: &DriveAllocator, first: u32) {
    let provisioned = allocator.objects.borrow().get(first).is_some_and(|zone| zone.holes.is_empty());
    allocator.objects.borrow_mut().remove_unused(first);
    if provisioned && allocator.free_zones.offer_to_reserve(first) {
        return allocator.publish_free_space();
    }
    let mut zones = first..first + 1;
    while zones.end - first < MAX_DISCARD_ZONES
        && allocator.objects.borrow().is_unused(zones.end)
        && allocator.trim_queue.take_if_due(zones.end, false).is_some()
    {
        allocator.objects.borrow_mut().remove_unused(zones.end);
        zones.end += 1;
    }
    let (offset, len) = zone_byte_range(&zones);
    allocator.discard(offset, len).await;
    allocator.give_back(zones);
    // Only now, so that a write that waits for these zones doesn't give up during the discard.
    allocator.publish_free_space();
}

/// Gives back all empty zones at once, even those that were in use a moment ago, but not the `kept` ones.
pub(super) async fn return_unused_zones(allocator: &DriveAllocator, kept: &[u32]) {
    let unused = allocator.objects.borrow().unused();
    for number in unused.into_iter().filter(|number| !kept.contains(number)) {
        let _provisioning = allocator.provisioning_lock.acquire().await;
        if allocator.objects.borrow().is_unused(number) {
            return_zones(allocator, number).await;
        }
    }
}

/// Discards the zone's long free ranges. With `holes_are_known`, it skips those that are holes already. An
/// adopted zone's holes are not known, since all of its free sectors are only assumed to be holes.
async fn punch_holes(allocator: &DriveAllocator, number: u32, holes_are_known: bool) {
    let Some(zone) = allocator.objects.borrow().get(number) else { return };
    let is_punched = |range: &Range<usize>| holes_are_known && zone.holes.all(range.clone());
    let ranges: Vec<_> =
        zone.free.ranges().filter(|range| range.len() >= MIN_HOLE_SECTORS && !is_punched(range)).collect();
    // Marking the holes first keeps writes away from them: a hole is allocated only under the provisioning
    // lock, which the caller holds until the discards have ended.
    allocator
        .objects
        .borrow_mut()
        .change(number, |zone| ranges.iter().for_each(|range| zone.holes.set(range.clone())));
    for range in ranges {
        let hole = Extent::in_zone(allocator.id, number, range);
        allocator.discard(hole.offset, hole.len.into()).await;
    }
}
