//! The part of an index that is not rows: its counters, and how many bytes the rows' data takes on each
//! drive. This is kept whole in memory, and written whole by each checkpoint.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::array::{DriveId, Extent, RecordFormat, Versioned};
use crate::device::Fault;
use crate::index::mirrors::{MirrorSet, Pointer};
use crate::space::{Allocation, AllocationPurpose, SpaceMap};

pub const CHECKPOINT_STATE: RecordFormat =
    RecordFormat { name: "the checkpoint", magic: *b"PLED", version: 2 };

/// Sums that batches add to, such as the bytes in a bucket. The index's user gives each counter a number.
///
/// A row could not hold such a sum: batches that share a log frame can't read each other's rows, so one would
/// overwrite another's addition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counters(BTreeMap<u64, i64>);

impl Counters {
    pub fn add(&mut self, counter: u64, amount: i64) {
        let sum = self.0.entry(counter).or_default();
        *sum = sum.wrapping_add(amount);
        if *sum == 0 {
            self.0.remove(&counter);
        }
    }

    pub fn get(&self, counter: u64) -> i64 {
        self.0.get(&counter).copied().unwrap_or(0)
    }

    /// The number and the sum of each counter that is not zero, in order of number.
    pub fn iter(&self) -> impl Iterator<Item = (u64, i64)> {
        self.0.iter().map(|(&counter, &sum)| (counter, sum))
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct CheckpointState {
    /// The bytes of the rows' data on each drive that has any. The index's own structures don't count.
    pub used_bytes: BTreeMap<DriveId, u64>,
    pub counters: Counters,
    /// The whole space map, while a checkpoint of format 1 is being recovered.
    #[serde(skip)]
    pub format_1_space_map: Option<SpaceMap>,
}

impl Versioned for CheckpointState {
    type Version1 = (SpaceMap, Counters);
}

impl From<(SpaceMap, Counters)> for CheckpointState {
    fn from((space_map, counters): (SpaceMap, Counters)) -> Self {
        Self { used_bytes: BTreeMap::new(), counters, format_1_space_map: Some(space_map) }
    }
}

impl CheckpointState {
    /// The sum may wrap around while a log is replayed on a checkpoint of format 1, whose bytes are added
    /// last.
    pub fn add_used_bytes(&mut self, drive: DriveId, bytes: i64) {
        let sum = self.used_bytes.entry(drive).or_default();
        *sum = sum.wrapping_add_signed(bytes);
        if *sum == 0 {
            self.used_bytes.remove(&drive);
        }
    }

    /// Replays a change of the space map from a log of format 1.
    pub fn mark(&mut self, extent: Extent, is_used: bool) -> Result<(), Fault> {
        let misplaced = || Fault::Damaged("its log is of an earlier format than its checkpoint".into());
        self.format_1_space_map.as_mut().ok_or_else(misplaced)?.mark(extent, is_used)
    }
}

/// A [`CheckpointState`] that has been written to the drives. Its space is released when the last clone is
/// dropped.
#[derive(Clone)]
pub struct Checkpoint {
    /// The log position as of which the state was taken. A replay begins there.
    pub position: u64,
    pub state: Pointer,
    pub _allocations: Rc<[Allocation]>,
}

impl Checkpoint {
    /// Writes a state that [`CHECKPOINT_STATE`] has encoded. It does not flush.
    pub async fn write(mirrors: &MirrorSet, position: u64, encoded_state: &[u8]) -> Result<Self, Fault> {
        let (state, allocations) =
            Pointer::write(mirrors, encoded_state, 0, AllocationPurpose::Growing).await?;
        Ok(Self { position, state, _allocations: allocations.into() })
    }
}
