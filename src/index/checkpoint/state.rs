//! The part of an index that is not rows: its space map and its counters. Both are kept whole in memory, and
//! written whole by each checkpoint.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::array::{RecordFormat, Versioned};
use crate::device::Fault;
use crate::index::mirrors::{MirrorSet, Pointer};
use crate::space::{Allocation, AllocationPurpose, SpaceMap};

pub const CHECKPOINT_STATE: RecordFormat =
    RecordFormat { name: "the space map", magic: *b"PLED", version: 1 };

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
    /// The space that the rows' data uses. The index's own structures are not in it: the manifest lists
    /// those.
    pub space_map: SpaceMap,
    pub counters: Counters,
}

impl Versioned for CheckpointState {
    type Version1 = Self;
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
