//! Grants a shard's extents on one drive, leasing zones as it needs them.
//!
//! An extent that is granted has been provisioned, so writing it can't fail
//! for lack of room in a file system.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::bitmap::{Bitmap, ZONE_SECTORS};
use super::leased_zones::LeasedZones;
use super::reserve::{self, AllocationPurpose};
use super::trim_queue::TrimQueue;
use crate::array::{DriveId, Drives, Extent, FreeZones, zone_byte_range};
use crate::device::{Fault, SECTOR, ZONE};
use crate::runtime::Semaphore;
use crate::runtime::clock::{self, Instant};

/// A stretch this long is used up before another zone is leased.
const USEFUL_RANGE_SECTORS: usize = (1 << 20) / SECTOR;
/// Growing a file stalls its I/O, so a busy shard leases more and more zones at a time.
const MAX_LEASE_ZONES: u32 = 16;
const BUSY_LEASE_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct DriveAllocator {
    pub(super) drives: Rc<Drives>,
    pub(super) id: DriveId,
    pub(super) free_zones: Arc<FreeZones>,
    pub(super) objects: RefCell<LeasedZones>,
    /// The index's own zones. They hold no objects and get no holes, so they can refill the reserve.
    structures: RefCell<LeasedZones>,
    structure_zones: RefCell<BTreeSet<u32>>,
    pub(super) trim_queue: TrimQueue,
    /// Held while zones are provisioned or discarded, which must not overlap.
    pub(super) provisioning_lock: Semaphore,
    last_lease: Cell<Option<(Instant, u32)>>,
    /// Bytes adopted or granted, and not released.
    pub used_bytes: Cell<u64>,
}

impl DriveAllocator {
    pub fn new(drives: Rc<Drives>, id: DriveId, free_zones: Arc<FreeZones>) -> Rc<Self> {
        Rc::new(Self {
            drives,
            id,
            free_zones,
            objects: RefCell::default(),
            structures: RefCell::default(),
            structure_zones: RefCell::default(),
            trim_queue: TrimQueue::default(),
            provisioning_lock: Semaphore::new(1),
            last_lease: Cell::new(None),
            used_bytes: Cell::new(0),
        })
    }

    /// Takes over a zone that recovery found in use.
    pub fn adopt(&self, number: u32, used: &Bitmap, has_objects: bool) -> Result<(), Fault> {
        self.free_zones.mark_used(number)?;
        self.used_bytes
            .update(|bytes| bytes + (used.ranges().map(|range| range.len()).sum::<usize>() * SECTOR) as u64);
        // Nothing records which free sectors are provisioned, so any may be either.
        let free = used.inverted();
        let zones = if has_objects {
            self.trim_queue.push_adopted(number, &free);
            &self.objects
        } else {
            self.structure_zones.borrow_mut().insert(number);
            &self.structures
        };
        zones.borrow_mut().change(number, |zone| (zone.holes, zone.free) = (free.clone(), free));
        Ok(())
    }

    /// Fails if the reserve is still low afterwards.
    pub async fn refill_reserve(&self) -> Result<(), Fault> {
        let _provisioning = self.provisioning_lock.acquire().await;
        let refilled = self
            .drives
            .with_device(self.id, async |device| reserve::refill(&self.free_zones, device).await)
            .await;
        if self.free_zones.reserve_is_low() { refilled } else { Ok(()) }
    }

    /// Grants room for `wanted` bytes or, failing that, for a smaller multiple of `unit`.
    pub async fn allocate(&self, wanted: usize, unit: usize) -> Result<Extent, Fault> {
        let (wanted, unit) = (wanted.min(ZONE).div_ceil(SECTOR), unit.div_ceil(SECTOR));
        let useful = wanted.min(USEFUL_RANGE_SECTORS.max(unit));
        let found = self.objects.borrow().find(wanted, unit);
        if let Some((number, sectors)) = found.filter(|(_, sectors)| sectors.len() >= useful)
            && !self.objects.borrow().has_holes(number, sectors.clone())
        {
            return self.take_sectors(&self.objects, number, sectors).await;
        }
        let _provisioning = self.provisioning_lock.acquire().await;
        while self.objects.borrow().longest_free_range() < useful {
            match self.lease_for_objects().await {
                Err(Fault::Full) => break,
                leased => leased?,
            }
        }
        let (number, sectors) = self.objects.borrow().find(wanted, unit).ok_or(Fault::Full)?;
        self.take_sectors(&self.objects, number, sectors).await
    }

    /// Grants room for up to `wanted` bytes of one of the index's own structures, from the reserve if need be.
    pub async fn allocate_structure(
        &self,
        wanted: usize,
        purpose: AllocationPurpose,
    ) -> Result<Extent, Fault> {
        // Crumbs would make the list of pieces long.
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
        let (number, _provisioning) = match self.lease(1).await {
            Ok(zones) => (zones.start, provisioning_lock),
            Err(Fault::Full) => {
                drop(provisioning_lock);
                // The gaps between objects come before the reserve.
                match self.allocate(wanted, MIN_PIECE).await {
                    Err(Fault::Full) => {}
                    allocated => return allocated,
                }
                let provisioning_lock = self.provisioning_lock.acquire().await;
                (
                    self.free_zones
                        .take_reserved(purpose == AllocationPurpose::Reclaiming)
                        .ok_or(Fault::Full)?,
                    provisioning_lock,
                )
            }
            Err(fault) => return Err(fault),
        };
        self.structure_zones.borrow_mut().insert(number);
        self.structures.borrow_mut().add_provisioned(number);
        self.take_sectors(&self.structures, number, 0..sectors).await
    }

    /// Needs `reshaping` to be held if the sectors have holes.
    async fn take_sectors(
        &self,
        zones: &RefCell<LeasedZones>,
        number: u32,
        sectors: Range<usize>,
    ) -> Result<Extent, Fault> {
        zones.borrow_mut().take(number, sectors.clone());
        let allocated = Extent::in_zone(self.id, number, sectors.clone());
        self.used_bytes.update(|bytes| bytes + u64::from(allocated.len));
        if zones.borrow().has_holes(number, sectors.clone()) {
            // The whole zone saves later calls, but a full file system may have room only for the extent.
            let mut provisioned = self.provision(zones, number, 0..ZONE_SECTORS).await;
            if provisioned == Err(Fault::Full) {
                provisioned = self.provision(zones, number, sectors).await;
            }
            if let Err(fault) = provisioned {
                self.release(allocated);
                return Err(fault);
            }
            // The rest of the zone was provisioned for grants that may never come.
            if !self.structure_zones.borrow().contains(&number) {
                self.trim_queue.push(number, true);
            }
        }
        self.trim_queue.record_allocation(number);
        Ok(allocated)
    }

    async fn provision(
        &self,
        zones: &RefCell<LeasedZones>,
        number: u32,
        sectors: Range<usize>,
    ) -> Result<(), Fault> {
        let range = Extent::in_zone(self.id, number, sectors.clone());
        self.provision_bytes(range.offset, range.len.into()).await?;
        zones.borrow_mut().change(number, |zone| zone.holes.clear(sectors));
        Ok(())
    }

    async fn provision_bytes(&self, offset: u64, len: u64) -> Result<(), Fault> {
        self.drives.with_device(self.id, async |device| device.provision(offset, len).await).await
    }

    async fn lease_for_objects(&self) -> Result<(), Fault> {
        let wanted = match self.last_lease.get() {
            Some((then, zones)) if clock::now().since(then) < BUSY_LEASE_INTERVAL => {
                MAX_LEASE_ZONES.min(zones * 2)
            }
            _ => 1,
        };
        for number in self.lease(wanted).await? {
            self.objects.borrow_mut().add_provisioned(number);
            self.trim_queue.push(number, false);
        }
        self.last_lease.set(Some((clock::now(), wanted)));
        Ok(())
    }

    /// Takes up to `wanted` zones from the pool, and provisions them.
    async fn lease(&self, mut wanted: u32) -> Result<Range<u32>, Fault> {
        self.drives
            .with_device(self.id, async |device| reserve::refill(&self.free_zones, device).await)
            .await?;
        loop {
            let zones = self.free_zones.lease(wanted).ok_or(Fault::Full)?;
            let (offset, len) = zone_byte_range(&zones);
            let Err(fault) = self.provision_bytes(offset, len).await else { return Ok(zones) };
            // A failed call may have taken part of the range from the file system.
            self.discard(offset, len).await;
            self.free_zones.give_back(zones);
            if fault != Fault::Full || wanted == 1 {
                return Err(fault);
            }
            wanted = 1;
        }
    }

    /// Lets the extent be granted again. No record may point at it, and no write to it be in flight.
    pub fn release(&self, extent: Extent) {
        self.used_bytes.update(|bytes| bytes - u64::from(extent.len));
        let number = extent.zone();
        if !self.structure_zones.borrow().contains(&number) {
            self.objects.borrow_mut().release(number, extent.sectors());
            return self.trim_queue.push(number, true);
        }
        let mut structures = self.structures.borrow_mut();
        structures.release(number, extent.sectors());
        if structures.is_unused(number) {
            let holes = structures.get(number).map(|zone| zone.holes).unwrap_or_default();
            structures.remove_unused(number);
            self.structure_zones.borrow_mut().remove(&number);
            if !(holes.is_empty() && self.free_zones.offer_to_reserve(number)) {
                self.objects
                    .borrow_mut()
                    .change(number, |zone| (zone.holes, zone.free) = (holes, Bitmap::FULL));
                self.trim_queue.push(number, true);
            }
        }
    }

    /// A failure loses nothing: the space is still ours to use again.
    pub(super) async fn discard(&self, offset: u64, len: u64) {
        let view = self.drives.view();
        // It is no error of the drive's if its file system can't punch holes.
        if let Some(drive) = view.drives.get(&self.id).filter(|_| view.membership().is_working(self.id))
            && let Err(fault) = drive.device.discard(offset, len).await
        {
            tracing::warn!("{}", fault.of_drive(self.id));
        }
    }
}
