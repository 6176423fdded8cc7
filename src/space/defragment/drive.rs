//! Chooses the zones of one drive that an index should empty, and finds space for their data.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use crate::array::Extent;
use crate::device::{Fault, SECTOR, ZONE};
use crate::space::bitmap::{Bitmap, ZONE_SECTORS};
use crate::space::drive_allocator::DriveAllocator;
use crate::space::headroom::Headroom;
use crate::space::trim;

/// How many zones a round considers. This bounds the time that choosing takes.
const MAX_CANDIDATES: usize = 2048;
const MAX_SCRATCH_ZONES: usize = 16;
/// Unless a write is waiting, a drive is left alone while the gaps are less than one part in this many of its
/// free space. Moving data wears the drive, and gains nothing while there are free zones to spare.
const TOLERATED_SHARE: u64 = 16;
/// After this many rounds in a row without a gain, the remaining gaps are written off.
const MAX_FRUITLESS_ROUNDS: u32 = 3;
/// For how long they are written off. The time doubles, from the first of these up to the second.
const WRITE_OFF_TIMES: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(3600));
/// A change of the objects' bytes by this much is put down to clients.
const CLIENT_CHANGE: u64 = 256 << 10;
/// When to try again if no round could begin, for example because another index has borrowed from the reserve.
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// A partly used zone.
struct Candidate {
    number: u32,
    free_sectors: usize,
}

struct Round {
    victims: BTreeSet<u32>,
    scratch: Vec<u32>,
    free_bytes_before: u64,
}

/// The state of defragmenting for one index on one drive.
pub(super) struct DriveDefragmenter {
    allocator: Rc<DriveAllocator>,
    round: RefCell<Option<Round>>,
    /// The zone at which the next round begins to look for victims.
    next_candidate: Cell<u32>,
    needs_scratch: Cell<bool>,
    fruitless_rounds: Cell<u32>,
    /// The least that [`Self::scattered_bytes`] has been in this series of rounds.
    least_scattered: Cell<u64>,
    /// The bytes of the index's objects on the drive, when the last round began. Moves don't change them.
    object_bytes: Cell<u64>,
    write_off_time: Cell<Duration>,
}

impl DriveDefragmenter {
    pub fn new(allocator: Rc<DriveAllocator>) -> Self {
        Self {
            allocator,
            round: RefCell::default(),
            next_candidate: Cell::new(0),
            needs_scratch: Cell::new(false),
            fruitless_rounds: Cell::new(0),
            least_scattered: Cell::new(u64::MAX),
            object_bytes: Cell::new(0),
            write_off_time: Cell::new(WRITE_OFF_TIMES.0),
        }
    }

    /// The free bytes in partly used zones.
    fn gap_bytes(&self) -> u64 {
        self.allocator.free_bytes() - (self.allocator.objects.borrow().unused().len() * ZONE) as u64
    }

    /// The gaps, without the longest. This falls with every useful round, even with one that frees no zone yet.
    fn scattered_bytes(&self) -> u64 {
        self.gap_bytes().saturating_sub((self.allocator.objects.borrow().longest_gap().0 * SECTOR) as u64)
    }

    fn write_off(&self, bytes: u64, time: Duration) {
        self.allocator.reclaimable.borrow_mut().write_off(bytes, time);
        self.allocator.publish_free_space();
    }

    /// Whether the index could give space back, and that is worth the work. `is_pressing` says that a write or
    /// a job lacks space.
    pub fn is_due(&self, is_pressing: bool) -> bool {
        let DriveAllocator { drives, id, free_zones, .. } = &*self.allocator;
        // A write-off may have run out.
        self.allocator.publish_free_space();
        if !self.allocator.reclaimable.borrow().is_promising() {
            return false;
        }
        let view = drives.view();
        let Some(drive) = view.drives.get(id).filter(|_| view.membership().accepts_data(*id)) else {
            self.write_off(u64::MAX / 2, 2 * RETRY_AFTER);
            return false;
        };
        let is_worthwhile = |gaps: u64| {
            let in_file_system =
                drive.device.file_system().map_or(u64::MAX, |file_system| file_system.free_bytes);
            let own_share = free_zones.usable_bytes().min(in_file_system) / u64::from(free_zones.indices());
            gaps >= ZONE as u64 && gaps * TOLERATED_SHARE >= gaps + own_share
        };
        is_pressing || is_worthwhile(self.gap_bytes())
    }

    /// Gives the empty zones back to the drive at once, except the scratch zones that are still needed.
    pub async fn return_unused_zones(&self) {
        let scratch = self.round.borrow().as_ref().map(|round| round.scratch.clone()).unwrap_or_default();
        trim::return_unused_zones(&self.allocator, &scratch).await;
    }

    /// Sets aside empty zones for a round: up to half of the drive's free zones or, if it has none, one from a
    /// reserve that is full. The first victim that is emptied refills the reserve.
    async fn take_scratch(&self) -> Vec<u32> {
        let (allocator, mut scratch) = (&*self.allocator, Vec::new());
        let _provisioning = allocator.provisioning_lock.acquire().await;
        let wanted =
            ((allocator.free_zones.free_bytes() / ZONE as u64) as usize / 2).clamp(1, MAX_SCRATCH_ZONES);
        while scratch.len() < wanted
            && let Ok(zones) = allocator.lease(1, ZONE_SECTORS).await
        {
            scratch.push(zones.start);
        }
        if scratch.is_empty()
            && let Some(number) = allocator.free_zones.borrow_from_reserve()
            && allocator.record_reserved(number).await.is_ok()
        {
            scratch.push(number);
        }
        for &number in &scratch {
            allocator.objects.borrow_mut().add_unused(number, Bitmap::default());
            allocator.objects.borrow_mut().set_withheld(number, true);
        }
        allocator.publish_free_space();
        scratch
    }

    /// The partly used zones that could be emptied, the sparsest first, and the free sectors of all that were
    /// considered. Only what the space map has can be moved, so a zone is left out if it holds anything else,
    /// such as part of an upload in progress. So is the zone with the longest gap, which is to be filled.
    fn candidates(&self) -> (Vec<Candidate>, usize) {
        let (objects, mut candidates, mut all_free) = (self.allocator.objects.borrow(), Vec::new(), 0);
        let destination = objects.longest_gap().1;
        for (number, zone) in objects.partly_used(self.next_candidate.get()).take(MAX_CANDIDATES) {
            all_free += zone.free.count();
            self.next_candidate.set(number + 1);
            if Some(number) != destination && objects.is_settled(number) {
                candidates.push(Candidate { number, free_sectors: zone.free.count() });
            }
        }
        candidates.sort_by_key(|candidate| std::cmp::Reverse(candidate.free_sectors));
        (candidates, all_free)
    }

    /// Begins a round, and returns whether there are any victims.
    pub async fn begin_round(&self, object_bytes: u64) -> bool {
        self.return_unused_zones().await;
        if self.gap_bytes() < ZONE as u64 {
            return false;
        }
        let provisioning = self.allocator.provisioning_lock.acquire().await;
        self.allocator.residency().load_sparsest(MAX_CANDIDATES).await;
        drop(provisioning);
        let free_bytes_before = self.allocator.free_bytes();
        // If clients have written or deleted since the last round, its figure can't be compared with.
        if object_bytes.abs_diff(self.object_bytes.replace(object_bytes)) >= CLIENT_CHANGE {
            self.least_scattered.set(u64::MAX);
        }
        self.least_scattered.update(|least| least.min(self.scattered_bytes()));
        let scratch = if self.needs_scratch.get() { self.take_scratch().await } else { Vec::new() };
        let (mut candidates, all_free) = self.candidates();
        let count = if self.needs_scratch.get() {
            // The data of one zone always fits in another. That of several may leave a gap at the end of each.
            let room = scratch.len() * ZONE_SECTORS - scratch.len().saturating_sub(1) * ZONE_SECTORS / 4;
            let used = candidates.iter().scan(0, |sum, candidate| {
                *sum += ZONE_SECTORS - candidate.free_sectors;
                Some(*sum)
            });
            used.take_while(|&sum| sum <= room).count()
        } else {
            all_free / ZONE_SECTORS
        };
        candidates.truncate(count);
        let victims = BTreeSet::from_iter(candidates.iter().map(|candidate| candidate.number));
        victims.iter().for_each(|&number| self.allocator.objects.borrow_mut().set_withheld(number, true));
        let has_victims = !victims.is_empty();
        self.round.replace(Some(Round { victims, scratch, free_bytes_before }));
        if !has_victims {
            self.release_zones();
            self.return_unused_zones().await;
            self.write_off(free_bytes_before, RETRY_AFTER);
        }
        has_victims
    }

    pub fn has_round(&self) -> bool {
        self.round.borrow().is_some()
    }

    pub fn is_victim(&self, extent: Extent) -> bool {
        self.round.borrow().as_ref().is_some_and(|round| round.victims.contains(&extent.zone()))
    }

    /// Whether some victim still holds data that a record points at.
    pub fn has_data_to_move(&self) -> bool {
        let mut round = self.round.borrow_mut();
        let Some(Round { victims, .. }) = &mut *round else { return false };
        // An emptied zone may be leased again during the round, and is then no victim any more.
        victims.retain(|&number| {
            let objects = self.allocator.objects.borrow();
            objects.is_withheld(number)
                && objects.recorded(number).is_some_and(|recorded| !recorded.is_empty())
        });
        !victims.is_empty()
    }

    /// Allocates space for data from a victim: `wanted` bytes or, failing that, a smaller multiple of `unit`.
    pub async fn allocate(&self, wanted: usize, unit: usize) -> Result<Extent, Fault> {
        let allocator = &*self.allocator;
        let scratch = self.round.borrow().as_ref().map(|round| round.scratch.clone()).unwrap_or_default();
        let sectors = wanted.div_ceil(SECTOR);
        if !scratch.is_empty() && allocator.objects.borrow().longest_free_range() < sectors {
            let _provisioning = allocator.provisioning_lock.acquire().await;
            let found = scratch.iter().find_map(|&number| {
                let objects = allocator.objects.borrow();
                objects.find_in(
                    number,
                    objects.get(number)?.longest_free_range(),
                    sectors,
                    unit.div_ceil(SECTOR),
                )
            });
            if let Some((number, sectors)) = found {
                return allocator.take_sectors(&allocator.objects, number, sectors).await;
            }
        }
        allocator.allocate(wanted, unit, Headroom::None).await
    }

    /// Ends the round, and opens its zones to allocations again. A victim whose data has all been moved stays
    /// closed, even if a reader still pins that data, so that it can be given back afterwards.
    fn release_zones(&self) -> Option<Round> {
        self.has_data_to_move();
        let round = self.round.take()?;
        for &number in round.victims.iter().chain(&round.scratch) {
            self.allocator.objects.borrow_mut().set_withheld(number, false);
        }
        Some(round)
    }

    /// Ends the round, if there is one, and returns whether it has gained anything. Call
    /// [`Self::return_unused_zones`] afterwards.
    pub fn end_round(&self, object_bytes: u64) -> bool {
        let Some(round) = self.release_zones() else { return false };
        let scattered = self.scattered_bytes();
        let deleted_meanwhile = self.object_bytes.get().saturating_sub(object_bytes);
        let has_gained = scattered.saturating_sub(deleted_meanwhile) < self.least_scattered.get();
        if has_gained {
            self.fruitless_rounds.set(0);
            self.write_off_time.set(WRITE_OFF_TIMES.0);
            // With that many free zones, a round can't run out of space.
            self.needs_scratch.update(|needs_it| needs_it && round.scratch.len() < MAX_SCRATCH_ZONES);
        } else {
            self.fruitless_rounds.update(|count| count + 1);
            self.needs_scratch.set(true);
        }
        if self.fruitless_rounds.get() >= MAX_FRUITLESS_ROUNDS {
            self.needs_scratch.set(false);
            self.fruitless_rounds.set(0);
            self.least_scattered.set(u64::MAX);
            self.write_off(round.free_bytes_before, self.write_off_time.get());
            self.write_off_time.update(|time| WRITE_OFF_TIMES.1.min(time * 2));
        }
        has_gained
    }
}
