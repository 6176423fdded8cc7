//! Allocates one index's extents on one drive, and leases zones as it needs them.
//!
//! Every extent is provisioned before it is handed out, so writing it can't fail because a file system is
//! full.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::bitmap::{Bitmap, ZONE_SECTORS};
use super::context::IndexSpace;
use super::headroom::Headroom;
use super::leased_zones::{LeasedZones, Zone};
use super::reclaimable::Reclaimable;
use super::reserve::{self, AllocationPurpose};
use super::residency::{EvictedZones, Residency};
use super::trim_queue::TrimQueue;
use crate::array::{DriveId, Drives, Extent, FreeZones, Owner, zone_byte_range};
use crate::device::{Fault, SECTOR, ZONE};
use crate::runtime::Semaphore;
use crate::runtime::clock::{self, Instant};

/// A free range of this many sectors (1 MiB) is used before another zone is leased, even if more was wanted.
const USEFUL_RANGE_SECTORS: usize = (1 << 20) / SECTOR;
/// The least that is provisioned beyond an extent (64 KiB).
const MIN_PROVISIONED_SECTORS: usize = 16;
/// A search that fails looks at every region of the drive. It is repeated so seldom that this many are looked
/// at for each lease, on average.
const REGIONS_SEARCHED_PER_LEASE: u32 = 1024;
/// Growing a file stalls its I/O, so a busy shard doubles the zones that it leases at a time, up to this
/// many.
const MAX_LEASE_ZONES: u32 = 16;
/// A shard counts as busy if it leases again within this time.
const BUSY_LEASE_INTERVAL: Duration = Duration::from_millis(250);

/// The zones that one index has leased on one drive. It keeps objects and the index's structures in separate
/// zones where it can.
pub(super) struct DriveAllocator {
    pub(super) index: Rc<IndexSpace>,
    pub(super) drives: Rc<Drives>,
    pub(super) id: DriveId,
    pub(super) owner: Owner,
    /// Where the search for the next zone to lease begins: at the last, or at an earlier one that it has
    /// given back.
    search_from: Cell<u32>,
    /// For how many more leases the nearest free zone will do, because a search has just found no region to
    /// own.
    nearest_leases: Cell<u32>,
    pub(super) free_zones: Arc<FreeZones>,
    /// The zones for objects that are resident, and the others.
    pub(super) objects: RefCell<LeasedZones>,
    pub(super) evicted: EvictedZones,
    /// The zones for the index's structures. They hold no objects and are not trimmed, so an empty one can go
    /// back to the reserve.
    pub(super) structures: RefCell<LeasedZones>,
    pub(super) trim_queue: TrimQueue,
    pub(super) reclaimable: RefCell<Reclaimable>,
    /// Held while space is provisioned or discarded, so that the two never overlap.
    pub(super) provisioning_lock: Semaphore,
    /// When zones were last leased for objects, and how many were asked for.
    last_lease: Cell<Option<(Instant, u32)>>,
    /// Bytes adopted or allocated, and not released.
    pub used_bytes: Cell<u64>,
}

impl DriveAllocator {
    pub fn new(index: Rc<IndexSpace>, id: DriveId, free_zones: Arc<FreeZones>) -> Rc<Self> {
        Rc::new(Self {
            drives: index.core.drives.clone(),
            id,
            owner: Owner::index(index.slot.0),
            index,
            search_from: Cell::new(0),
            nearest_leases: Cell::new(0),
            free_zones,
            objects: RefCell::default(),
            structures: RefCell::default(),
            evicted: EvictedZones::default(),
            trim_queue: TrimQueue::default(),
            reclaimable: RefCell::default(),
            provisioning_lock: Semaphore::new(1),
            last_lease: Cell::new(None),
            used_bytes: Cell::new(0),
        })
    }

    pub(super) fn residency(&self) -> Residency<'_> {
        let Self { id, free_zones, index, objects, evicted, trim_queue, .. } = self;
        Residency { id: *id, free_zones, index, objects, evicted, trim_queue }
    }

    /// The free bytes in the zones for objects, whether or not they are resident.
    pub(super) fn free_bytes(&self) -> u64 {
        self.objects.borrow().free_bytes() + self.evicted.free_sectors.get() * SECTOR as u64
    }

    /// Call this after every change to the free sectors of `objects` or `structures`.
    #[inline]
    pub(super) fn publish_free_space(&self) {
        let free = (self.free_bytes(), self.structures.borrow().free_bytes());
        let mut reclaimable = self.reclaimable.borrow_mut();
        reclaimable.update(free, &self.free_zones, &self.drives.array().space_demand);
        reclaimable.update_index_zones(self.structures.borrow().len() as u32, &self.free_zones);
    }

    /// Tries to refill the drive's reserve. An error is returned only if the reserve is still low afterwards.
    pub async fn refill_reserve(&self) -> Result<(), Fault> {
        let _provisioning = self.provisioning_lock.acquire().await;
        let refilled = reserve::refill(&self.drives, self.id, &self.free_zones).await;
        if self.free_zones.reserve.is_low() { refilled } else { Ok(()) }
    }

    /// Allocates an extent for an object: of `wanted` bytes or, failing that, of a smaller multiple of
    /// `unit`.
    pub async fn allocate(&self, wanted: usize, unit: usize, headroom: Headroom) -> Result<Extent, Fault> {
        if !headroom.allows_gaps(&self.free_zones) {
            return Err(Fault::Full);
        }
        let (wanted, unit) = (wanted.min(ZONE).div_ceil(SECTOR), unit.div_ceil(SECTOR));
        let useful = wanted.min(USEFUL_RANGE_SECTORS.max(unit));
        let found = self.objects.borrow().find(wanted, unit);
        if let Some((number, sectors)) = found.filter(|(_, sectors)| sectors.len() >= useful)
            && !self.objects.borrow().has_holes(number, sectors.clone())
        {
            return self.take_sectors(&self.objects, number, sectors).await;
        }
        let _provisioning = self.provisioning_lock.acquire().await;
        self.residency().search_briefly(useful).await;
        while self.objects.borrow().longest_free_range() < useful {
            match self.lease_for_objects(wanted, headroom).await {
                Err(Fault::Full) => {
                    self.residency().search_everywhere(useful).await;
                    self.residency().search_everywhere(unit.min(wanted)).await;
                    break;
                }
                leased => leased?,
            }
        }
        let (number, sectors) = self.objects.borrow().find(wanted, unit).ok_or(Fault::Full)?;
        self.take_sectors(&self.objects, number, sectors).await
    }

    /// Allocates up to `wanted` bytes for one of the index's structures. It tries the structures' zones, then
    /// a new zone, then the gaps between objects, and last the reserve.
    pub async fn allocate_structure(
        &self,
        wanted: usize,
        purpose: AllocationPurpose,
    ) -> Result<Extent, Fault> {
        // Smaller pieces would make the structure's list of extents long.
        const MIN_PIECE: usize = 64 << 10;
        let sectors = wanted.min(ZONE).div_ceil(SECTOR);
        let provisioning_lock = self.provisioning_lock.acquire().await;
        let found = self.structures.borrow().find(sectors, MIN_PIECE / SECTOR);
        if let Some((number, sectors)) = found {
            match self.take_sectors(&self.structures, number, sectors).await {
                Err(Fault::Full) => {}
                allocated => return allocated,
            }
        }
        let (number, _provisioning) = match self.lease(1, ZONE_SECTORS).await {
            Ok(zones) => (zones.start, provisioning_lock),
            Err(Fault::Full) => {
                drop(provisioning_lock);
                match self.allocate(wanted, MIN_PIECE, Headroom::None).await {
                    Err(Fault::Full) => {}
                    allocated => return allocated,
                }
                let provisioning_lock = self.provisioning_lock.acquire().await;
                let reserved = reserve::take(&self.free_zones, purpose);
                // Work that frees space makes do with the smallest gaps, rather than never run.
                let gap = self.structures.borrow().find(sectors, 1);
                if let (None, Some((number, sectors)), AllocationPurpose::Reclaiming) =
                    (reserved, gap, purpose)
                {
                    return self.take_sectors(&self.structures, number, sectors).await;
                }
                let number = reserved.ok_or(Fault::Full)?;
                self.record_reserved(number).await?;
                (number, provisioning_lock)
            }
            Err(fault) => return Err(fault),
        };
        self.structures.borrow_mut().add_unused(number, Bitmap::default());
        self.take_sectors(&self.structures, number, 0..sectors).await
    }

    /// Marks free sectors as allocated, and provisions them if they have holes. In that case the caller must
    /// hold `provisioning_lock`.
    pub(super) async fn take_sectors(
        &self,
        zones: &RefCell<LeasedZones>,
        number: u32,
        sectors: Range<usize>,
    ) -> Result<Extent, Fault> {
        zones.borrow_mut().take(number, sectors.clone());
        let allocated = Extent::in_zone(self.id, number, sectors.clone());
        self.used_bytes.update(|bytes| bytes + u64::from(allocated.len));
        self.publish_free_space();
        if zones.borrow().has_holes(number, sectors.clone()) {
            // Provisioning ahead saves later calls, but a full file system may have space only for the
            // extent.
            let mut provisioned = self.provision(zones, number, self.range_to_provision(&sectors)).await;
            if provisioned == Err(Fault::Full) {
                provisioned = self.provision(zones, number, sectors).await;
            }
            if let Err(fault) = provisioned {
                self.release(allocated);
                return Err(fault);
            }
            // The rest of the zone was provisioned for allocations that may never come, so it may need
            // trimming.
            if !self.structures.borrow().contains(number) {
                self.trim_queue.push(number, true);
            }
        }
        self.trim_queue.record_allocation(number);
        Ok(allocated)
    }

    /// What to provision for these sectors: their whole zone, unless the index has little on the drive. Many
    /// shards on many files would otherwise take gigabytes for their first few objects.
    fn range_to_provision(&self, sectors: &Range<usize>) -> Range<usize> {
        let ahead = (self.used_bytes.get() as usize / SECTOR).max(MIN_PROVISIONED_SECTORS);
        if sectors.len() + ahead < ZONE_SECTORS / 2 {
            sectors.start..ZONE_SECTORS.min(sectors.end + ahead)
        } else {
            0..ZONE_SECTORS
        }
    }

    async fn provision(
        &self,
        zones: &RefCell<LeasedZones>,
        number: u32,
        sectors: Range<usize>,
    ) -> Result<(), Fault> {
        let range = Extent::in_zone(self.id, number, sectors.clone());
        self.drives.provision(self.id, range.offset, range.len.into()).await?;
        zones.borrow_mut().change(number, |zone| zone.holes.clear(sectors));
        Ok(())
    }

    /// Leases zones for an extent of that many sectors, and for those that are likely to follow.
    async fn lease_for_objects(&self, sectors: usize, headroom: Headroom) -> Result<(), Fault> {
        let provisioned = self.range_to_provision(&(0..sectors)).end;
        let wanted = match self.last_lease.get() {
            _ if provisioned < ZONE_SECTORS => 1,
            Some((then, zones)) if clock::now().since(then) < BUSY_LEASE_INTERVAL => {
                MAX_LEASE_ZONES.min(zones * 2)
            }
            _ => 1,
        };
        let allowed =
            Some(headroom.leasable_zones(&self.free_zones)).filter(|&zones| zones > 0).ok_or(Fault::Full)?;
        let mut holes = Bitmap::default();
        holes.set(provisioned..ZONE_SECTORS);
        for number in self.lease(wanted.min(allowed), provisioned).await? {
            self.objects.borrow_mut().add_unused(number, holes.clone());
            self.trim_queue.push(number, false);
        }
        self.publish_free_space();
        self.last_lease.set(Some((clock::now(), wanted)));
        Ok(())
    }

    /// Takes up to `wanted` of the drive's free zones, and provisions them, but the last for only that many
    /// `sectors`. The reserve is refilled first.
    pub(super) async fn lease(&self, mut wanted: u32, sectors: usize) -> Result<Range<u32>, Fault> {
        reserve::refill(&self.drives, self.id, &self.free_zones).await?;
        loop {
            let zones = self.take_free_zones(wanted).ok_or(Fault::Full)?;
            self.drives
                .record_owner(self.id, zones.start)
                .await
                .inspect_err(|_| self.give_back(zones.clone()))?;
            let (offset, len) = zone_byte_range(&zones);
            let len = len - ((ZONE_SECTORS - sectors) * SECTOR) as u64;
            let Err(fault) = self.drives.provision(self.id, offset, len).await else { return Ok(zones) };
            // The failed call may still have allocated part of the range in the file system.
            self.discard(offset, len).await;
            self.give_back(zones);
            if fault != Fault::Full || wanted == 1 {
                return Err(fault);
            }
            wanted = 1;
        }
    }

    fn take_free_zones(&self, wanted: u32) -> Option<Range<u32>> {
        let (regions, near, wanted) =
            (&self.free_zones.regions, self.search_from.get(), wanted.min(self.free_zones.max_lease()));
        let zones = if let Some(left) = self.nearest_leases.get().checked_sub(1) {
            self.nearest_leases.set(left);
            regions.lease_nearest(self.owner, near, wanted)?
        } else {
            let zones = regions.lease(self.owner, near, wanted)?;
            if regions.owner(zones.start / regions.region_zones()) != self.owner {
                self.nearest_leases.set(regions.count() / REGIONS_SEARCHED_PER_LEASE);
            }
            zones
        };
        self.search_from.set(zones.start);
        Some(zones)
    }

    pub(super) fn give_back(&self, zones: Range<u32>) {
        self.search_from.update(|zone| zone.min(zones.start));
        self.free_zones.give_back(zones);
    }

    /// Makes it durable that a zone from the reserve lies in a shared region. If that fails, the zone goes
    /// back.
    pub(super) async fn record_reserved(&self, number: u32) -> Result<(), Fault> {
        self.drives.record_owner(self.id, number).await.inspect_err(|_| {
            if !self.free_zones.offer_to_reserve(number) {
                self.give_back(number..number + 1);
            }
        })
    }

    /// Lets the extent be allocated again. No record may refer to it, and no write to it may be in flight.
    pub fn release(&self, extent: Extent) {
        if self.index.is_recovering.get() {
            return;
        }
        self.used_bytes.update(|bytes| bytes - u64::from(extent.len));
        let number = extent.zone();
        if !self.structures.borrow().contains(number) {
            self.objects.borrow_mut().release(number, extent.sectors());
            self.publish_free_space();
            return self.trim_queue.push(number, true);
        }
        let mut structures = self.structures.borrow_mut();
        structures.release(number, extent.sectors());
        if structures.is_unused(number) {
            let Zone { holes, .. } = structures.remove(number);
            if !(holes.is_empty() && self.free_zones.offer_to_reserve(number)) {
                self.objects.borrow_mut().add_unused(number, holes);
                self.trim_queue.push(number, true);
            }
        }
        drop(structures);
        self.publish_free_space();
    }

    /// Discards a range. A failure is only logged, since the space can be used again either way.
    pub(super) async fn discard(&self, offset: u64, len: u64) {
        if self.drives.view().membership().is_working(self.id)
            && let Err(fault) = self.drives.discard(self.id, offset, len).await
            && !fault.is_stall()
        {
            tracing::warn!("{fault}");
        }
    }
}
