//! An index's space on all of the node's drives: which drives a grant comes from, and what each holds.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Deref;
use std::rc::Rc;

use smallvec::SmallVec;

use super::drive_allocator::DriveSpace;
use super::drive_selector::Spread;
use super::reserve::AllocationPurpose;
use super::space_map::SpaceMap;
use super::trim;
use crate::array::{ArrayView, DriveId, Drives, Extent, FreeZones, Role, Span};
use crate::device::Fault;

pub type Extents = SmallVec<[Extent; 2]>;

pub struct Allocator {
    drives: Rc<Drives>,
    /// Of the drives that have worked since the start.
    on_drives: RefCell<BTreeMap<DriveId, Rc<DriveSpace>>>,
    /// The bytes that objects have, or are being granted.
    for_objects: RefCell<BTreeMap<DriveId, u64>>,
    spread: Spread,
    is_trimming: Cell<bool>,
}

fn mirrors(lineup: &ArrayView) -> impl Iterator<Item = (DriveId, &FreeZones)> {
    let mirrors = lineup.membership().members.iter().filter(|member| member.role == Role::Mirror);
    mirrors.filter_map(|member| Some((member.id, &*lineup.drives.get(&member.id)?.free_zones)))
}

impl Allocator {
    pub fn new(drives: Rc<Drives>) -> Rc<Self> {
        Rc::new(Self {
            drives,
            on_drives: RefCell::default(),
            for_objects: RefCell::default(),
            spread: Spread::default(),
            is_trimming: Cell::new(false),
        })
    }

    fn on(&self, id: DriveId) -> Result<Rc<DriveSpace>, Fault> {
        if let Some(space) = self.on_drives.borrow().get(&id) {
            return Ok(space.clone());
        }
        let lineup = self.drives.view();
        let drive = lineup
            .drives
            .get(&id)
            .filter(|_| lineup.membership().is_working(id))
            .ok_or(Fault::missing(id))?;
        let space = DriveSpace::new(self.drives.clone(), id, drive.free_zones.clone());
        if self.is_trimming.get() {
            trim::start(&space);
        }
        self.on_drives.borrow_mut().insert(id, space.clone());
        Ok(space)
    }

    /// Takes over the zones that hold the objects in `data` and the index's own `structures`.
    pub fn adopt(&self, data: &SpaceMap, structures: impl IntoIterator<Item = Extent>) -> Result<(), Fault> {
        let (mut used, lineup) = (data.clone(), self.drives.view());
        structures.into_iter().try_for_each(|extent| used.mark_used(extent))?;
        data.extents().for_each(|extent| self.count(extent.drive, extent.len.into()));
        for ((id, number), sectors) in used.zones().filter(|((id, _), _)| lineup.membership().is_working(*id))
        {
            let adopted = self.on(id)?.adopt(number, &sectors, data.touches((id, number)));
            adopted.map_err(|fault| fault.of_drive(id))?;
        }
        Ok(())
    }

    pub fn start_trimming(&self) {
        self.is_trimming.set(true);
        self.on_drives.borrow().values().for_each(trim::start);
    }

    fn count(&self, id: DriveId, bytes: i64) {
        let mut for_objects = self.for_objects.borrow_mut();
        let total = for_objects.entry(id).or_default();
        *total = total.strict_add_signed(bytes);
    }

    /// By drive. One that has none may leave the node, if it is no longer open.
    pub fn object_bytes(&self) -> BTreeMap<DriveId, u64> {
        self.for_objects.borrow().clone()
    }

    /// Whether the index has had to draw on a reserve.
    pub fn is_using_reserve(&self) -> bool {
        mirrors(&self.drives.view()).any(|(_, pool)| !pool.reserve_is_whole())
    }

    /// Refuses to let the index grow when that could leave no room to delete.
    pub async fn check_reserve(&self) -> Result<(), Fault> {
        for (id, _) in mirrors(&self.drives.view()).filter(|(_, pool)| pool.reserve_is_low()) {
            Box::pin(self.on(id)?.refill_reserve()).await?;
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
        let (mut extents, mut obstacle) = (Extents::new(), None);
        let mut tried = SmallVec::<[_; 16]>::from_slice(avoid);
        // Drives may come and go while one is being asked.
        while extents.len() < count
            && let Some(id) = self.spread.choose(&self.drives.view(), &tried)
        {
            tried.push(id);
            match self.allocate_on(id, wanted, unit).await {
                Ok(extent) => {
                    wanted = extent.len();
                    extents.push(extent);
                }
                Err(fault) => obstacle = obstacle.or(Some(fault)),
            }
        }
        if extents.len() < count {
            extents.into_iter().for_each(|extent| self.release(extent));
            return Err(obstacle.unwrap_or_else(|| Fault::Io(format!("fewer than {count} drives work"))));
        }
        for extent in &mut extents {
            self.release(extent.slice(wanted, extent.len() - wanted));
            extent.len = wanted as u32;
        }
        self.spread.charge(&self.drives, &extents);
        Ok(extents)
    }

    async fn allocate_on(&self, id: DriveId, wanted: usize, unit: usize) -> Result<Extent, Fault> {
        let lineup = self.drives.view();
        let drive = lineup
            .drives
            .get(&id)
            .filter(|_| lineup.membership().accepts_data(id))
            .ok_or(Fault::missing(id))?;
        drive.device.ensure_working().map_err(|fault| fault.of_drive(id))?;
        let space = self.on(id)?;
        // Or the drive could be drained and gone by the time that the grant is made.
        self.count(id, 1);
        let granted = space.allocate(wanted, unit).await;
        self.count(id, granted.as_ref().map_or(0, |extent| i64::from(extent.len)) - 1);
        granted
    }

    /// Lets an object's extent be granted again. No record may point at it, and no write to it be in flight.
    pub fn release(&self, extent: Extent) {
        if extent.len > 0 {
            self.count(extent.drive, -i64::from(extent.len));
            self.on_drives.borrow().get(&extent.drive).inspect(|space| space.release(extent));
        }
    }

    /// Grants room for one copy of one of the index's own structures, from the reserve if need be.
    pub async fn allocate_structure(
        &self,
        id: DriveId,
        len: usize,
        purpose: AllocationPurpose,
    ) -> Result<Allocation, Fault> {
        let mut allocation = Allocation { space: self.on(id)?, span: Span::default() };
        let mut missing = len;
        while missing > 0 {
            let extent = allocation.space.allocate_structure(missing, purpose).await?;
            missing = missing.saturating_sub(extent.len());
            allocation.span.0.push(extent);
        }
        Ok(allocation)
    }

    /// Takes charge of a structure that has been adopted.
    pub fn take_ownership(&self, span: &Span) -> Result<Allocation, Fault> {
        Ok(Allocation { space: self.on(span.drive())?, span: span.clone() })
    }

    /// By drive, what has been adopted or granted, and not released.
    pub fn used_bytes(&self) -> BTreeMap<DriveId, u64> {
        self.on_drives.borrow().iter().map(|(&id, space)| (id, space.in_use.get())).collect()
    }
}

/// A span that is released when this is dropped.
pub struct Allocation {
    space: Rc<DriveSpace>,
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
        self.span.extents().for_each(|extent| self.space.release(extent));
    }
}
