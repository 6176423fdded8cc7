//! Allocates space for one index on all of the node's drives.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::iter;
use std::ops::Deref;
use std::rc::Rc;

use smallvec::SmallVec;

use super::adoption::{self, ZonesInUse};
use super::bitmap::Bitmap;
use super::context::{CoreSpace, IndexSpace, StoredZones};
use super::drive_allocator::DriveAllocator;
use super::drive_selector::DriveSelector;
use super::headroom::Headroom;
use super::leased_zones::LeasedZones;
use super::reserve::AllocationPurpose;
use super::trim;
use crate::array::{ArrayView, DriveId, Drives, Extent, FreeZones, RootSlot, Span};
use crate::device::{Fault, ZONE};

/// Extents of up to this size count as small writes.
const SMALL_EXTENT: usize = 64 << 10;

/// Extents on different drives, such as the columns of one chunk.
pub type Extents = SmallVec<[Extent; 2]>;

/// Allocates the extents of one index: those of its objects, and those of its own *structures*, such as its
/// log and tables. It belongs to the index's core.
pub struct Allocator {
    index: Rc<IndexSpace>,
    drives: Rc<Drives>,
    /// An allocator for each drive that this index has used since the start.
    pub(super) by_drive: RefCell<BTreeMap<DriveId, Rc<DriveAllocator>>>,
    /// By drive, the bytes allocated to objects, plus one for each allocation in progress.
    object_bytes: RefCell<BTreeMap<DriveId, u64>>,
    /// For the drives that were out of service at the start, and so have no allocator yet: the zones with
    /// sectors that the space map has given up, and that have not been released.
    unadopted: RefCell<BTreeMap<DriveId, LeasedZones>>,
    selector: DriveSelector,
    is_trimming: Cell<bool>,
}

fn mirrors(view: &ArrayView, slot: RootSlot) -> impl Iterator<Item = (DriveId, &FreeZones)> {
    let mirrors = view.membership().mirrors(slot.mirror_set());
    mirrors.filter_map(|member| Some((member.id, &*view.drives.get(&member.id)?.free_zones)))
}

impl Allocator {
    pub fn new(core: Rc<CoreSpace>, slot: RootSlot) -> Rc<Self> {
        Rc::new(Self {
            drives: core.drives.clone(),
            index: Rc::new(IndexSpace {
                core,
                slot,
                stored: OnceCell::new(),
                is_recovering: Cell::new(false),
            }),
            by_drive: RefCell::default(),
            object_bytes: RefCell::default(),
            unadopted: RefCell::default(),
            selector: DriveSelector::default(),
            is_trimming: Cell::new(false),
        })
    }

    /// The drive's allocator. It is made at its first use, for which the drive must be working.
    fn for_drive(&self, id: DriveId) -> Result<Rc<DriveAllocator>, Fault> {
        if let Some(allocator) = self.by_drive.borrow().get(&id) {
            return Ok(allocator.clone());
        }
        if self.drives.view().membership().is_working(id) {
            self.add_drive(id)
        } else {
            Err(Fault::missing(id))
        }
    }

    fn add_drive(&self, id: DriveId) -> Result<Rc<DriveAllocator>, Fault> {
        let view = self.drives.view();
        let drive = view.drives.get(&id).ok_or(Fault::missing(id))?;
        let allocator = DriveAllocator::new(self.index.clone(), id, drive.free_zones.clone());
        self.register(&allocator);
        Ok(allocator)
    }

    fn register(&self, allocator: &Rc<DriveAllocator>) {
        if self.is_trimming.get() {
            trim::start(allocator);
        }
        self.by_drive.borrow_mut().insert(allocator.id, allocator.clone());
    }

    /// Begins to rebuild the allocator at a start. The index then opens its structures, adopts the zones of
    /// its objects on each working drive and then its structures, and calls [`Self::end_recovery`].
    pub fn begin_recovery(&self) {
        self.index.is_recovering.set(true);
    }

    /// `object_bytes` are those of the space map, on every drive.
    pub async fn end_recovery(&self, stored: Box<dyn StoredZones>, object_bytes: BTreeMap<DriveId, u64>) {
        self.object_bytes.replace(object_bytes);
        self.index.is_recovering.set(false);
        self.index.stored.get_or_init(|| stored);
        let allocators = Vec::from_iter(self.by_drive.borrow().values().cloned());
        for allocator in allocators {
            adoption::preload(&allocator).await;
        }
    }

    /// Whether the index has its zones on that drive. It lacks them if the drive was out of service at the
    /// start, and must then adopt them before the drive returns to service, or another index could lease
    /// them.
    pub fn has_adopted(&self, id: DriveId) -> bool {
        self.by_drive.borrow().contains_key(&id)
    }

    /// Takes over the zones that hold the objects on a drive that is attached.
    pub fn adopt_objects(&self, id: DriveId, in_use: &ZonesInUse) -> Result<(), Fault> {
        let drive = self.drives.view().drives.get(&id).cloned().ok_or(Fault::missing(id))?;
        let last_pinned = self.unadopted.borrow().get(&id).and_then(|pinned| pinned.numbers().pop());
        let last = in_use.runs.last().cloned().into_iter().chain(last_pinned.map(|zone| zone..zone + 1));
        for zones in last {
            drive.free_zones.ensure_within_capacity(&zones).map_err(|fault| fault.of_drive(id))?;
        }
        let known = self.by_drive.borrow().get(&id).cloned();
        let allocator = known
            .clone()
            .unwrap_or_else(|| DriveAllocator::new(self.index.clone(), id, drive.free_zones.clone()));
        adoption::adopt_objects(&allocator, in_use, self.unadopted.borrow_mut().entry(id).or_default())
            .map_err(|fault| fault.of_drive(id))?;
        self.unadopted.borrow_mut().remove(&id);
        if known.is_none() {
            self.register(&allocator);
        }
        Ok(())
    }

    /// Takes over an extent of one of the index's structures. `recorded` is what the objects have of its
    /// zone.
    pub fn adopt_structure(&self, extent: Extent, recorded: &Bitmap) -> Result<(), Fault> {
        adoption::adopt_structure(&*self.for_drive(extent.drive)?, extent, recorded)
            .map_err(|fault| fault.of_drive(extent.drive))
    }

    /// What the space map has of a zone, if that is known without reading it.
    pub fn recorded(&self, id: DriveId, zone: u32) -> Option<Bitmap> {
        self.by_drive.borrow().get(&id)?.objects.borrow().recorded(zone)
    }

    /// Call this at the moment when a commit changes what the space map has of a zone.
    pub fn update_recorded(&self, id: DriveId, zone: u32, old: &Bitmap, new: &Bitmap) {
        if let Some(allocator) = self.by_drive.borrow().get(&id) {
            allocator.residency().load(zone, old);
            allocator.objects.borrow_mut().set_recorded(zone, new);
            return allocator.residency().evict_surplus();
        }
        let mut unadopted = self.unadopted.borrow_mut();
        let zones = unadopted.entry(id).or_default();
        if !zones.contains(zone) {
            zones.insert_recorded(zone, old);
        }
        zones.set_recorded(zone, new);
    }

    /// Call this after a commit that has freed space on the drive. It waits while trimming is far behind.
    pub async fn wait_for_trimming(&self, id: DriveId) {
        let allocator = self.by_drive.borrow().get(&id).cloned();
        if let Some(allocator) = allocator.filter(|_| self.is_trimming.get()) {
            trim::wait_for_backlog(&allocator).await;
        }
    }

    /// Starts giving unused space back, on every drive that is used now or later.
    pub fn start_trimming(&self) {
        self.is_trimming.set(true);
        self.by_drive.borrow().values().for_each(trim::start);
    }

    fn add_object_bytes(&self, id: DriveId, bytes: i64) {
        let mut object_bytes = self.object_bytes.borrow_mut();
        let total = object_bytes.entry(id).or_default();
        *total = total.strict_add_signed(bytes);
    }

    /// The bytes that objects have on each drive. A draining drive may leave the node once every index has
    /// none there.
    pub fn object_bytes(&self) -> BTreeMap<DriveId, u64> {
        self.object_bytes.borrow().clone()
    }

    /// Whether the reserve of some mirror is not full, which means that space is short.
    pub fn is_using_reserve(&self) -> bool {
        mirrors(&self.drives.view(), self.index.slot).any(|(_, free_zones)| !free_zones.reserve.is_full())
    }

    /// Tries to refill each mirror's reserve that is low, and fails if it stays low. Call this before a write
    /// that makes the index grow, so that there is always space left to delete.
    pub async fn check_reserve(&self) -> Result<(), Fault> {
        for (id, _) in mirrors(&self.drives.view(), self.index.slot)
            .filter(|(_, free_zones)| free_zones.reserve.is_low())
        {
            match Box::pin(self.for_drive(id)?.refill_reserve()).await {
                // That drive is about to stop being a mirror, or has stopped.
                Err(Fault::Stalled(_)) => {}
                Err(_) if !self.drives.view().membership().is_working(id) => {}
                refilled => refilled?,
            }
        }
        Ok(())
    }

    /// Allocates `count` extents of equal length for an object, each on a different drive that accepts data,
    /// and none on a drive in `avoid`. Each holds `wanted` bytes or, failing that, a smaller multiple of
    /// `unit`.
    pub async fn allocate(
        &self,
        count: usize,
        mut wanted: usize,
        unit: usize,
        avoid: &[DriveId],
        headroom: Headroom,
    ) -> Result<Extents, Fault> {
        let (mut extents, mut first_fault) = (Extents::new(), None);
        let mut tried = SmallVec::<[_; 16]>::from_slice(avoid);
        let small_writes = Some(&self.index.core.small_writes).filter(|_| wanted <= SMALL_EXTENT);
        small_writes
            .inspect(|selector| selector.advance(&self.drives, count * usize::from(self.index.slot.0)));
        // The view is read afresh each time, since drives may come and go during an allocation.
        let choose = |tried: &[DriveId]| {
            let preferred = small_writes.and_then(|selector| selector.choose(tried));
            preferred.or_else(|| self.selector.choose(&self.drives.view(), tried))
        };
        while extents.len() < count
            && let Some(id) = choose(&tried)
        {
            tried.push(id);
            // The allocation may have to wait. If the drive were charged only afterwards, every upload that
            // began meanwhile would choose it too.
            if small_writes.is_none() {
                self.selector.charge(&self.drives, iter::once((id, wanted.min(ZONE) as u32)));
            }
            match self.allocate_with(id, async |drive| drive.allocate(wanted, unit, headroom).await).await {
                Ok(extent) => {
                    wanted = extent.len();
                    extents.push(extent);
                }
                Err(fault) => first_fault = first_fault.or(Some(fault)),
            }
        }
        if extents.len() < count {
            extents.into_iter().for_each(|extent| self.release(extent));
            return Err(first_fault.unwrap_or_else(|| Fault::Io(format!("fewer than {count} drives work"))));
        }
        for extent in &mut extents {
            self.release(extent.slice(wanted, extent.len() - wanted));
            extent.len = wanted as u32;
        }
        small_writes.inspect(|selector| selector.charge(&extents));
        Ok(extents)
    }

    /// Like [`Self::allocate`], for one extent on a given drive.
    pub async fn allocate_on(&self, id: DriveId, wanted: usize, unit: usize) -> Result<Extent, Fault> {
        self.allocate_with(id, async |drive| drive.allocate(wanted, unit, Headroom::None).await).await
    }

    /// Lets `allocate` find an extent for an object on the drive, if that accepts data, and counts its bytes.
    pub(super) async fn allocate_with(
        &self,
        id: DriveId,
        allocate: impl AsyncFnOnce(&DriveAllocator) -> Result<Extent, Fault>,
    ) -> Result<Extent, Fault> {
        let view = self.drives.view();
        let drive =
            view.drives.get(&id).filter(|_| view.membership().accepts_data(id)).ok_or(Fault::missing(id))?;
        drive.ensure_writable().map_err(|fault| fault.of_drive(id))?;
        let allocator = self.for_drive(id)?;
        // Count one byte meanwhile. Otherwise the drive could look drained, and be removed, before the
        // allocation ends.
        self.add_object_bytes(id, 1);
        let allocated = allocate(&allocator).await;
        self.add_object_bytes(id, allocated.as_ref().map_or(0, |extent| i64::from(extent.len)) - 1);
        allocated
    }

    /// Lets an object's extent be allocated again. No record may refer to it, and no write to it may be in
    /// flight.
    pub fn release(&self, extent: Extent) {
        if extent.len > 0 {
            self.add_object_bytes(extent.drive, -i64::from(extent.len));
            match self.by_drive.borrow().get(&extent.drive) {
                Some(allocator) => allocator.release(extent),
                None => self.release_unadopted(extent),
            }
        }
    }

    fn release_unadopted(&self, extent: Extent) {
        let mut unadopted = self.unadopted.borrow_mut();
        let zones = unadopted.entry(extent.drive).or_default();
        zones.release(extent.zone(), extent.sectors());
        if zones.is_settled(extent.zone()) {
            zones.remove(extent.zone());
        }
    }

    /// Allocates `len` bytes on one drive for a copy of one of the index's structures, from the reserve if
    /// need be.
    pub async fn allocate_structure(
        &self,
        id: DriveId,
        len: usize,
        purpose: AllocationPurpose,
    ) -> Result<Allocation, Fault> {
        let mut allocation = Allocation { allocator: self.for_drive(id)?, span: Span::default() };
        let mut missing = len;
        while missing > 0 {
            let extent = allocation.allocator.allocate_structure(missing, purpose).await?;
            missing = missing.saturating_sub(extent.len());
            allocation.span.0.push(extent);
        }
        Ok(allocation)
    }

    /// Wraps the span of a structure that recovery adopts, so that dropping the result releases it.
    pub fn take_ownership(&self, span: &Span) -> Result<Allocation, Fault> {
        Ok(Allocation { allocator: self.for_drive(span.drive())?, span: span.clone() })
    }

    /// How many zones for objects are in memory.
    #[cfg(test)]
    pub fn resident_zones(&self) -> usize {
        self.by_drive.borrow().values().map(|allocator| allocator.objects.borrow().len()).sum()
    }

    /// By drive, the bytes of objects and structures that have been adopted or allocated, and not released.
    pub fn used_bytes(&self) -> BTreeMap<DriveId, u64> {
        self.by_drive.borrow().iter().map(|(&id, allocator)| (id, allocator.used_bytes.get())).collect()
    }
}

/// The span of one copy of a structure. Dropping this releases the span.
pub struct Allocation {
    allocator: Rc<DriveAllocator>,
    span: Span,
}

impl Allocation {
    /// Keeps the first `at` bytes, which must be whole sectors, and returns the rest.
    pub fn split_off(&mut self, at: usize) -> Self {
        Self { allocator: self.allocator.clone(), span: self.span.split_off(at) }
    }
}

impl Deref for Allocation {
    type Target = Span;

    fn deref(&self) -> &Span {
        &self.span
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        self.span.extents().for_each(|extent| self.allocator.release(extent));
    }
}
