//! How much of each drive is used and free, and how much more that can store.

use std::collections::BTreeMap;

use super::address::DriveId;
use super::view::ArrayView;

/// Used and free bytes, of one drive or of the node.
#[derive(Clone, Copy, Debug)]
pub struct SpaceUsage {
    pub used: u64,
    pub free: u64,
}

impl SpaceUsage {
    /// From 0 to 1.
    pub fn fullness(self) -> f64 {
        self.used as f64 / (self.used + self.free).max(1) as f64
    }

    pub fn percent_full(self) -> u64 {
        (100.0 * self.fullness()) as u64
    }
}

/// The space of each working drive. `used` is given a drive and an estimate of its used bytes, and returns the
/// figure to go by.
pub fn space_by_drive(view: &ArrayView, used: impl Fn(DriveId, u64) -> u64) -> BTreeMap<DriveId, SpaceUsage> {
    let working = view.drives.iter().filter(|(id, _)| view.membership().is_working(**id));
    let drives =
        Vec::from_iter(working.map(|(&id, drive)| (id, &drive.free_zones, drive.device.file_system())));
    let usage = drives.iter().map(|(id, zones, file_system)| {
        let usable = zones.capacity().saturating_sub(zones.overhead());
        let used = used(*id, usable.saturating_sub(zones.free_bytes() + zones.leased_free_bytes()));
        // Drives that are files on the same file system share its free space equally.
        let in_file_system = file_system.as_ref().map_or(u64::MAX, |own| {
            let sharing =
                drives.iter().filter(|(.., other)| other.as_ref().is_some_and(|other| other.id == own.id));
            own.free_bytes / sharing.count() as u64
        });
        (*id, SpaceUsage { used, free: in_file_system.min(usable.saturating_sub(used)) })
    });
    usage.collect()
}

/// How many bytes each of `columns` columns can have, if they must lie on different drives, which have this
/// much `free` space.
pub fn column_capacity(mut free: Vec<u64>, columns: usize) -> u64 {
    // A drive can hold no more than one whole column. So leave out the emptiest drive, together with one
    // column, for as long as it has more than its share.
    free.sort_unstable();
    let mut total: u64 = free.iter().sum();
    for columns in (1..=columns as u64).rev() {
        match free.pop() {
            Some(most) if most > total / columns => total -= most,
            Some(_) => return total / columns,
            None => break,
        }
    }
    0
}

#[test]
fn only_the_space_that_enough_drives_have_counts() {
    assert_eq!(column_capacity(vec![10, 10, 10], 2), 15);
    assert_eq!(column_capacity(vec![100, 10, 5], 2), 15);
    assert_eq!(column_capacity(vec![100, 100, 0, 0, 0, 0, 0, 0], 6), 0);
    assert_eq!(column_capacity(vec![100, 100, 1, 1, 1, 1, 2, 2], 6), 2);
    assert_eq!(column_capacity(vec![100], 2), 0);
    assert_eq!(column_capacity(vec![100, 7], 1), 107);
}
