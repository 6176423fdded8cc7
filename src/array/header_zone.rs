//! The layout of a drive's first zone, the *header zone*, in sectors.
//!
//! The first half holds the superblock, and then the root of each index. The second half begins with another
//! copy of them all. The last sectors of the first half hold nothing, and are written only to measure the
//! drive's speed. All other sectors are for the table of the regions' owners.

use super::mirror_sets::MirrorSetId;
use crate::device::{SECTOR, ZONE};

const HALF: u64 = ZONE as u64 / 2;
const PROBE_SECTORS: u8 = 64;
pub(super) const SUPERBLOCK_OFFSETS: [u64; 2] = [0, HALF];

/// The offset of one of the [`PROBE_SECTORS`].
pub(super) fn probe_offset(number: u8) -> u64 {
    HALF - u64::from(1 + number % PROBE_SECTORS) * SECTOR as u64
}

/// Identifies an index by the place of its root in the header zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RootSlot(pub u16);

impl RootSlot {
    pub const COUNT: u16 = (ZONE / 2 / SECTOR - 1) as u16 - PROBE_SECTORS as u16;

    /// The offsets of the root's two copies.
    pub fn offsets(self) -> [u64; 2] {
        assert!(self.0 < Self::COUNT);
        SUPERBLOCK_OFFSETS.map(|half| half + (u64::from(self.0) + 1) * SECTOR as u64)
    }

    pub fn mirror_set(self) -> MirrorSetId {
        MirrorSetId::of_index(self.0)
    }
}

/// The offset of each sector that the owner table can have, on a node with that many indices.
pub(super) fn owner_table_offsets(indices: u32) -> impl Iterator<Item = u64> {
    let after_roots = u64::from(indices + 1) * SECTOR as u64;
    let first_half = after_roots..probe_offset(PROBE_SECTORS - 1);
    first_half.step_by(SECTOR).chain((HALF + after_roots..ZONE as u64).step_by(SECTOR))
}
