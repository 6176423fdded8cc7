//! Pins keep space from being reused while a reader or writer on any core may still touch it.
//!
//! A pin is taken on a data id. Pins live only in memory, since after a crash there are no readers or
//! writers.

use std::cell::RefCell;

use foldhash::HashMap;

use crate::array::{DriveId, Extent};
use crate::schema::DataId;

/// The pins on one data id, and what must happen when the last of them ends.
#[derive(Default)]
pub struct PinState {
    count: usize,
    /// Space that no record points at: it was allocated and not committed, or a record has freed it.
    pub unowned: Vec<Extent>,
    /// Whether the garbage collector has skipped the data because it was pinned, and must look again.
    pub needs_gc: bool,
    /// The extents of `unowned` whose bytes may be lost, although no write or flush will report it.
    distrusted: Vec<Extent>,
}

/// The data ids of one shard that are pinned.
#[derive(Default)]
pub struct Pins(RefCell<HashMap<DataId, PinState>>);

impl Pins {
    pub fn is_pinned(&self, data: DataId) -> bool {
        self.0.borrow().contains_key(&data)
    }

    pub fn add(&self, data: DataId) {
        self.0.borrow_mut().entry(data).or_default().count += 1;
    }

    /// Ends one pin. If it was the last, this returns the work that was waiting for it.
    #[must_use]
    pub fn remove(&self, data: DataId) -> Option<PinState> {
        let mut pins = self.0.borrow_mut();
        let state = pins.get_mut(&data).expect("a pin is removed once");
        state.count -= 1;
        if state.count == 0 { pins.remove(&data) } else { None }
    }

    /// Keeps `extent` until the data's last pin ends. Returns false, and keeps nothing, if the data is not
    /// pinned.
    #[must_use]
    pub fn defer_release(&self, data: DataId, extent: Extent) -> bool {
        // An empty column owns no space, and another extent may begin at its offset. `cancel_release` would
        // confuse the two.
        let owned = Some(extent).filter(|extent| extent.len > 0);
        self.0.borrow_mut().get_mut(&data).map(|state| state.unowned.extend(owned)).is_some()
    }

    /// Sets [`PinState::needs_gc`]. Returns false if the data is not pinned.
    #[must_use]
    pub fn defer_gc(&self, data: DataId) -> bool {
        self.0.borrow_mut().get_mut(&data).map(|state| state.needs_gc = true).is_some()
    }

    /// Keeps the space that has been allocated on the drive so far from being committed.
    pub fn distrust_allocations_on(&self, id: DriveId) {
        for state in self.0.borrow_mut().values_mut() {
            state.distrusted.extend(state.unowned.iter().filter(|extent| extent.drive == id));
        }
    }

    /// Whether `extent` lies in space that [`Self::distrust_allocations_on`] has ruled out.
    #[inline]
    pub fn is_distrusted(&self, data: DataId, extent: Extent) -> bool {
        self.0
            .borrow()
            .get(&data)
            .is_some_and(|state| state.distrusted.iter().any(|other| other.contains(&extent)))
    }

    /// Cancels the release of `used`, since a record owns it now. `used` is the beginning of an extent that
    /// was given to [`Self::defer_release`]. The rest of that extent is still released with the last pin.
    #[inline]
    pub fn cancel_release(&self, data: DataId, used: Extent) {
        let mut pins = self.0.borrow_mut();
        let unowned = &mut pins.get_mut(&data).expect("a writer has pinned its data").unowned;
        let position =
            unowned.iter().position(|extent| (extent.drive, extent.offset) == (used.drive, used.offset));
        let allocated = unowned.swap_remove(position.expect("a chunk lies in allocated space"));
        if allocated.len() > used.len() {
            unowned.push(allocated.slice(used.len(), allocated.len() - used.len()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::DriveId;

    fn extent(offset: u64, len: u32) -> Extent {
        Extent { drive: DriveId(0), offset, len }
    }

    #[test]
    fn deferred_work_comes_back_with_the_last_pin() {
        let (pins, data) = (Pins::default(), DataId::from_bytes([1; DataId::BYTES]));
        assert!(!pins.defer_release(data, extent(0, 4096)) && !pins.defer_gc(data));

        pins.add(data);
        pins.add(data);
        assert!(pins.defer_release(data, extent(0, 4096)) && pins.defer_gc(data));
        assert!(pins.remove(data).is_none());
        let last = pins.remove(data).unwrap();
        assert_eq!((last.unowned, last.needs_gc), (vec![extent(0, 4096)], true));
        assert!(!pins.is_pinned(data));
    }

    #[test]
    fn only_the_uncommitted_rest_of_an_allocation_is_released() {
        let (pins, data) = (Pins::default(), DataId::from_bytes([1; DataId::BYTES]));
        pins.add(data);
        assert!(pins.defer_release(data, extent(0, 0)) && pins.defer_release(data, extent(0, 12288)));
        pins.cancel_release(data, extent(0, 4096));
        assert_eq!(pins.remove(data).unwrap().unowned, [extent(4096, 8192)]);
    }
}
