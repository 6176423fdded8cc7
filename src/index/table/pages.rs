//! The slices of one level, in *pages* of a few dozen.
//!
//! A page never changes. A step of compaction replaces only the pages at the ends of its range, and shares
//! the others with the level that it began with. So neither that step nor the next manifest copies all of a
//! large level's slices.

use std::cell::RefCell;
use std::rc::Rc;

use super::abbreviated_keys::AbbreviatedKeys;
use super::reader::Table;
use super::slice::Slice;
use crate::index::mirrors::Pointer;
use crate::space::Allocation;

/// Roughly the memory that a slice and its table take, beside their keys and extents.
const SLICE_BYTES: usize = 640;

/// A page as it has been written to the mirrors. Dropping this releases its space.
pub struct StoredPage {
    pub pointer: Pointer,
    pub _allocations: Vec<Allocation>,
}

pub struct Page {
    /// At least one.
    pub slices: Box<[Slice]>,
    ends: AbbreviatedKeys,
    /// `None` until a manifest has written the page on its own, and once a copy of that has been found bad.
    pub stored: RefCell<Option<Rc<StoredPage>>>,
    /// No less than the size of its entries on the drives.
    pub stored_bytes: usize,
}

impl Page {
    pub fn new(slices: &[Slice]) -> Rc<Self> {
        let stored_bytes =
            |slice: &Slice| slice.first.len() + slice.end.len() + slice.table.pointer.max_len() + 6;
        let stored_bytes = slices.iter().map(stored_bytes).sum();
        let ends = AbbreviatedKeys::new(slices.iter().map(|slice| &*slice.end));
        let page = Self { slices: slices.into(), ends, stored: RefCell::default(), stored_bytes };
        page.slices[0].table.resources.cache.recharge(0, page.memory_bytes());
        Rc::new(page)
    }

    fn memory_bytes(&self) -> usize {
        self.stored_bytes + self.slices.len() * SLICE_BYTES + self.ends.memory_bytes()
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        self.slices[0].table.resources.cache.recharge(self.memory_bytes(), 0);
    }
}

/// Where a slice is among the pages. It can also be the end, past the last slice.
#[derive(Clone, Copy, Default)]
pub struct Position {
    page: usize,
    slice: usize,
}

/// Slices in key order, without overlap. A clone shares them.
#[derive(Clone, Default)]
pub struct Pages(pub Rc<[Rc<Page>]>);

/// Cuts slices into new pages.
pub fn paginate(slices: &[Slice]) -> impl Iterator<Item = Rc<Page>> {
    slices.chunks(slices.first().map_or(1, |slice| slice.table.resources.limits.page_slices)).map(Page::new)
}

impl Pages {
    pub fn iter(&self) -> impl Iterator<Item = &Slice> {
        self.0.iter().flat_map(|page| &page.slices)
    }

    #[inline]
    pub fn get(&self, Position { page, slice }: Position) -> Option<&Slice> {
        Some(&self.0.get(page)?.slices[slice])
    }

    /// The position that follows one which is not the end.
    pub fn after(&self, Position { page, slice }: Position) -> Position {
        match slice + 1 < self.0[page].slices.len() {
            true => Position { page, slice: slice + 1 },
            false => Position { page: page + 1, slice: 0 },
        }
    }

    /// The position of the first slice that ends after `key`.
    #[inline]
    pub fn position_for(&self, key: &[u8]) -> Position {
        let is_before = |slice: &Slice| *slice.end <= *key;
        let page = self.0.partition_point(|page| page.slices.last().is_some_and(is_before));
        let slice = self.0.get(page).map_or(0, |page| {
            let ties = page.ends.ties(key);
            ties.start + page.slices[ties].partition_point(is_before)
        });
        Position { page, slice }
    }

    /// Returns these slices without their rows from `from` up to `next`, and with `added` in their place.
    pub fn splice(&self, from: &[u8], next: &[u8], added: Vec<Slice>) -> Self {
        let first = self.0.partition_point(|page| *page.slices[0].first < *from).saturating_sub(1);
        let last = self.position_for(next).page.max(first);
        let slices_of = |page: usize| self.0.get(page).into_iter().flat_map(|page| &page.slices);
        let before =
            slices_of(first).take_while(|slice| *slice.first < *from).map(|slice| match *slice.end > *from {
                true => Slice { end: from.into(), movable: None, ..slice.clone() },
                false => slice.clone(),
            });
        let after =
            slices_of(last).skip_while(|slice| *slice.end <= *next).map(|slice| match *slice.first < *next {
                true => Slice { first: next.into(), movable: None, ..slice.clone() },
                false => slice.clone(),
            });
        let changed = Vec::from_iter(before.chain(added).chain(after));
        let (earlier, later) = (self.0.iter().take(first).cloned(), self.0.iter().skip(last + 1).cloned());
        Self(earlier.chain(paginate(&changed)).chain(later).collect())
    }

    /// Returns these slices with `new` wherever they have `old`.
    pub fn replace_table(&self, old: &Rc<Table>, new: &Rc<Table>) -> Self {
        let has_old = |slice: &Slice| Rc::ptr_eq(&slice.table, old);
        let replace = |slice: &Slice| Slice {
            table: if has_old(slice) { new } else { &slice.table }.clone(),
            ..slice.clone()
        };
        let pages = self.0.iter().map(|page| match page.slices.iter().any(has_old) {
            true => Page::new(&Vec::from_iter(page.slices.iter().map(replace))),
            false => page.clone(),
        });
        Self(pages.collect())
    }
}
