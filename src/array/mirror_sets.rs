//! Names a *mirror set*, which is the group of drives that hold the copies of one index.

use serde::{Deserialize, Serialize};

/// The superblock has one bit for each drive and set. A node with more indices gives several the same set.
const MAX_SETS: u16 = u64::BITS as u16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MirrorSetId(u8);

impl MirrorSetId {
    pub const OF_CATALOG: Self = Self(0);

    pub(super) fn of_index(slot: u16) -> Self {
        Self((slot % MAX_SETS) as u8)
    }
}

/// Any number of mirror sets, as one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MirrorSets(u64);

impl MirrorSets {
    /// The sets of the catalog and of that many shards.
    pub(super) fn of_node(shards: u16) -> Self {
        Self(u64::MAX >> (MAX_SETS - 1).saturating_sub(shards))
    }

    pub fn contains(self, set: MirrorSetId) -> bool {
        self.0 >> set.0 & 1 == 1
    }

    pub(super) fn set(&mut self, set: MirrorSetId, is_included: bool) {
        self.0 = self.0 & !(1 << set.0) | u64::from(is_included) << set.0;
    }

    pub fn len(self) -> u32 {
        self.0.count_ones()
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = MirrorSetId> + Clone {
        (0..MAX_SETS as u8).map(MirrorSetId).filter(move |&set| self.contains(set))
    }

    pub(super) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(super) fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(super) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
