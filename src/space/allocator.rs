//! Allocates space for one index on all of the node's drives.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Deref;
use std::rc::Rc;

use smallvec::SmallVec;

use super::drive_allocator::DriveAllocator;
use super::drive_selector::DriveSelector;
use super::headroom::Headroom;
use super::reserve::AllocationPurpose;
use super::space_map::SpaceMap;
use super::trim;
use crate::array::{ArrayView, DriveId, Drives, Extent, FreeZones, Owner, RootSlot, Span};
use crate::device::Fault;

/// Extents on different drives, such as the columns of one chunk.
pub type Extents = SmallVec<[Extent; 2]>;

/// Allocates the extents of one index: those of its objects, and those of its own *structures*, such as its
/// log and tables. It belongs to the index's core.
pub struct Allocator {
    slot: RootSlot,
    drives: Rc<Drives>,
    /// An allocator for each drive that this index has used since the start.
    pub(super) by_drive: RefCell<BTreeMap<DriveId, Rc<DriveAllocator>>>,
    /// By drive, the bytes allocated to objects, plus one for each allocation in progress.
    object_bytes: RefCell<BTreeMap<DriveId, u64>>,
    /// The objects' extents on drives that were out of service at the start, and so have no allocator yet.
    unadopted: RefCell<SpaceMap>,
    selector: DriveSelector,
    is_trimming: Cell<bool>,
}

fn mirrors(view: &ArrayView, slot: RootSlot) -> impl Iterator<Item = (DriveId, &FreeZones)> {
    let mirrors = view.membership().mirrors(slot.mirror_set());
    mirrors.filter_map(|member| Some((member.id, &*view.drives.get(&member.id)?.free_zones)))
}

impl Allocator {
    pub fn new(drives: Rc<Drives>, slot: RootSlot) -> Rc<Self> {
        Rc::new(Self {
            slot,
            drives,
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
        let allocator =
            DriveAllocator::new(self.drives.clone(), id, Owner::index(self.slot.0), drive.free_zones.clone());
        if self.is_trimming.get() {
            trim::start(&allocator);
        }
        self.by_drive.borrow_mut().insert(id, allocator.clone());
        Ok(allocator)
    }

    /// Rebuilds the allocator at a start: takes over the zones that hold the objects in `data` and the
    /// index's own `structures`. Drives that are not working are left to [`Self::adopt_drive`].
    pub fn adopt(&self, data: &SpaceMap, structures: impl IntoIterator<Item = Extent>) -> Result<(), Fault> {
        let (mut used, view) = (data.clone(), self.drives.view());
        structures.into_iter().try_for_each(|extent| used.mark_used(extent))?;
        for extent in data.extents() {
            self.add_object_bytes(extent.drive, extent.len.into());
            if !view.membership().is_working(extent.drive) {
                self.unadopted.borrow_mut().mark_used(extent)?;
            }
        }
        for ((id, number), sectors) in used.zones().filter(|((id, _), _)| view.membership().is_working(*id)) {
            let adopted = self.for_drive(id)?.adopt(number, &sectors, data.touches((id, number)));
            adopted.map_err(|fault| fault.of_drive(id))?;
        }
        Ok(())
    }

    /// Takes over the zones of a drive that was out of service at the start and is attached now. Every index
    /// must do this before the drive returns to service, or another could lease those zones.
    pub fn adopt_drive(&self, id: DriveId) -> Result<(), Fault> {
        let view = self.drives.view();
        let capacity = view.drives.get(&id).ok_or(Fault::missing(id))?.free_zones.capacity();
        if self.unadopted.borrow().extents().any(|extent| extent.drive == id && extent.end() > capacity) {
            return Err(Fault::Io("it holds data past its capacity".into()).of_drive(id));
        } else if self.by_drive.borrow().contains_key(&id) {
            return Ok(());
        }
        let (allocator, used) = (self.add_drive(id)?, self.unadopted.borrow_mut().take_drive(id));
        used.zones().try_for_each(|((_, number), sectors)| allocator.adopt(number, &sectors, true))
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
        mirrors(&self.drives.view(), self.slot).any(|(_, free_zones)| !free_zones.reserve.is_full())
    }

    /// Tries to refill each mirror's reserve that is low, and fails if it stays low. Call this before a write
    /// that makes the index grow, so that there is always space left to delete.
    pub async fn check_reserve(&self) -> Result<(), Fault> {
        for (id, _) in
            mirrors(&self.drives.view(), self.slot).filter(|(_, free_zones)| free_zones.reserve.is_low())
        {
            match Box::pin(self.for_drive(id)?.refill_reserve()).await {
                // That drive is about to stop being a mirror.
                Err(Fault::Stalled(_)) => {}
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
        // The view is read afresh each time, since drives may come and go during an allocation.
        while extents.len() < count
            && let Some(id) = self.selector.choose(&self.drives.view(), &tried)
        {
            tried.push(id);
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
        self.selector.charge(&self.drives, &extents);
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
                None => self.unadopted.borrow_mut().mark_free(extent).expect("an extent is released once"),
            }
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

    /// Wraps the span of a structure that was passed to `adopt`, so that dropping the result releases it.
    pub fn take_ownership(&self, span: &Span) -> Result<Allocation, Fault> {
        Ok(Allocation { allocator: self.for_drive(span.drive())?, span: span.clone() })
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
