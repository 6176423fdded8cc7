//! An index's space on all of the node's drives: which drives a grant comes from, and what each holds.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Deref;
use std::rc::Rc;

use smallvec::SmallVec;

use super::drive_allocator::DriveAllocator;
use super::drive_selector::DriveSelector;
use super::reserve::AllocationPurpose;
use super::space_map::SpaceMap;
use super::trim;
use crate::array::{ArrayView, DriveId, Drives, Extent, FreeZones, Role, Span};
use crate::device::Fault;

pub type Extents = SmallVec<[Extent; 2]>;

pub struct Allocator {
    drives: Rc<Drives>,
    /// Of the drives that have worked since the start.
    by_drive: RefCell<BTreeMap<DriveId, Rc<DriveAllocator>>>,
    /// The bytes that objects have, or are being granted.
    object_bytes: RefCell<BTreeMap<DriveId, u64>>,
    selector: DriveSelector,
    is_trimming: Cell<bool>,
}

fn mirrors(view: &ArrayView) -> impl Iterator<Item = (DriveId, &FreeZones)> {
    let mirrors = view.membership().members.iter().filter(|member| member.role == Role::Mirror);
    mirrors.filter_map(|member| Some((member.id, &*view.drives.get(&member.id)?.free_zones)))
}

impl Allocator {
    pub fn new(drives: Rc<Drives>) -> Rc<Self> {
        Rc::new(Self {
            drives,
            by_drive: RefCell::default(),
            object_bytes: RefCell::default(),
            selector: DriveSelector::default(),
            is_trimming: Cell::new(false),
        })
    }

    fn for_drive(&self, id: DriveId) -> Result<Rc<DriveAllocator>, Fault> {
        if let Some(allocator) = self.by_drive.borrow().get(&id) {
            return Ok(allocator.clone());
        }
        let view = self.drives.view();
        let drive =
            view.drives.get(&id).filter(|_| view.membership().is_working(id)).ok_or(Fault::missing(id))?;
        let allocator = DriveAllocator::new(self.drives.clone(), id, drive.free_zones.clone());
        if self.is_trimming.get() {
            trim::start(&allocator);
        }
        self.by_drive.borrow_mut().insert(id, allocator.clone());
        Ok(allocator)
    }

    /// Takes over the zones that hold the objects in `data` and the index's own `structures`.
    pub fn adopt(&self, data: &SpaceMap, structures: impl IntoIterator<Item = Extent>) -> Result<(), Fault> {
        let (mut used, view) = (data.clone(), self.drives.view());
        structures.into_iter().try_for_each(|extent| used.mark_used(extent))?;
        data.extents().for_each(|extent| self.add_object_bytes(extent.drive, extent.len.into()));
        for ((id, number), sectors) in used.zones().filter(|((id, _), _)| view.membership().is_working(*id)) {
            let adopted = self.for_drive(id)?.adopt(number, &sectors, data.touches((id, number)));
            adopted.map_err(|fault| fault.of_drive(id))?;
        }
        Ok(())
    }

    pub fn start_trimming(&self) {
        self.is_trimming.set(true);
        self.by_drive.borrow().values().for_each(trim::start);
    }

    fn add_object_bytes(&self, id: DriveId, bytes: i64) {
        let mut object_bytes = self.object_bytes.borrow_mut();
        let total = object_bytes.entry(id).or_default();
        *total = total.strict_add_signed(bytes);
    }

    /// By drive. One that has none may leave the node, if it is no longer open.
    pub fn object_bytes(&self) -> BTreeMap<DriveId, u64> {
        self.object_bytes.borrow().clone()
    }

    /// Whether the index has had to draw on a reserve.
    pub fn is_using_reserve(&self) -> bool {
        mirrors(&self.drives.view()).any(|(_, free_zones)| !free_zones.reserve_is_full())
    }

    /// Refuses to let the index grow when that could leave no room to delete.
    pub async fn check_reserve(&self) -> Result<(), Fault> {
        for (id, _) in mirrors(&self.drives.view()).filter(|(_, free_zones)| free_zones.reserve_is_low()) {
            Box::pin(self.for_drive(id)?.refill_reserve()).await?;
        }
        Ok(())
    }

    /// Grants `count` extents of one length, each on another open drive and none on those to `avoid`.
    /// Each has room for `wanted` bytes or, failing that, for a smaller multiple of `unit`.
    pub async fn allocate(
        &self,
        count: usize,
        mut wanted: usize,
        unit: usize,
        avoid: &[DriveId],
    ) -> Result<Extents, Fault> {
        let (mut extents, mut first_fault) = (Extents::new(), None);
        let mut tried = SmallVec::<[_; 16]>::from_slice(avoid);
        // Drives may come and go while one is being asked.
        while extents.len() < count
            && let Some(id) = self.selector.choose(&self.drives.view(), &tried)
        {
            tried.push(id);
            match self.allocate_on(id, wanted, unit).await {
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

    async fn allocate_on(&self, id: DriveId, wanted: usize, unit: usize) -> Result<Extent, Fault> {
        let view = self.drives.view();
        let drive =
            view.drives.get(&id).filter(|_| view.membership().accepts_data(id)).ok_or(Fault::missing(id))?;
        drive.device.ensure_working().map_err(|fault| fault.of_drive(id))?;
        let allocator = self.for_drive(id)?;
        // Or the drive could be drained and gone by the time that the grant is made.
        self.add_object_bytes(id, 1);
        let allocated = allocator.allocate(wanted, unit).await;
        self.add_object_bytes(id, allocated.as_ref().map_or(0, |extent| i64::from(extent.len)) - 1);
        allocated
    }

    /// Lets an object's extent be granted again. No record may point at it, and no write to it be in flight.
    pub fn release(&self, extent: Extent) {
        if extent.len > 0 {
            self.add_object_bytes(extent.drive, -i64::from(extent.len));
            self.by_drive.borrow().get(&extent.drive).inspect(|allocator| allocator.release(extent));
        }
    }

    /// Grants room for one copy of one of the index's own structures, from the reserve if need be.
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

    /// Takes charge of a structure that has been adopted.
    pub fn take_ownership(&self, span: &Span) -> Result<Allocation, Fault> {
        Ok(Allocation { allocator: self.for_drive(span.drive())?, span: span.clone() })
    }

    /// By drive, what has been adopted or granted, and not released.
    pub fn used_bytes(&self) -> BTreeMap<DriveId, u64> {
        self.by_drive.borrow().iter().map(|(&id, allocator)| (id, allocator.used_bytes.get())).collect()
    }
}

/// A span that is released when this is dropped.
pub struct Allocation {
    allocator: Rc<DriveAllocator>,
    span: Span,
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
