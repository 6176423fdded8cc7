//! A batch: changes to rows, to the space map and to counters, which take effect together or not at all.

use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use smallvec::SmallVec;

use super::log::FRAME;
use crate::array::{DriveId, Extent};
use crate::device::Fault;
use crate::index::key_value::{END, FIRST_USER_KEY};

/// Enough for the changes that store a small object, so that such a batch needn't grow with each change.
const INITIAL_CAPACITY: usize = 320;

/// One change, as the log stores it. The order of the variants is part of the format.
#[derive(Serialize, Deserialize)]
pub enum Mutation<'a> {
    Put(#[serde(borrow)] &'a Bytes, #[serde(borrow)] &'a Bytes),
    Delete(#[serde(borrow)] &'a Bytes),
    /// Only format 1 logs this and the next. A commit now turns them into rows of the space map.
    MarkUsed(Extent),
    MarkFree(Extent),
    AddToCounter(u64, i64),
    AddToUsedBytes(DriveId, i64),
}

impl Mutation<'_> {
    #[inline]
    pub fn append_to(&self, changes: &mut Vec<u8>) {
        *changes = postcard::to_extend(self, std::mem::take(changes)).expect("plain data serialises");
    }
}

/// The changes of one commit.
#[derive(Default)]
pub struct Batch {
    /// The changes to rows and counters, encoded one after another as the log stores them.
    pub changes: Vec<u8>,
    /// The extents that it marks, in order, each with whether it is used afterwards.
    pub extents: SmallVec<[(Extent, bool); 2]>,
}

impl Batch {
    pub fn put(&mut self, key: &[u8], value: &[u8]) {
        assert!(FIRST_USER_KEY <= key && key < END);
        self.changes.reserve(key.len() + value.len() + 32);
        self.push(&Mutation::Put(Bytes::new(key), Bytes::new(value)));
    }

    pub fn delete(&mut self, key: &[u8]) {
        self.push(&Mutation::Delete(Bytes::new(key)));
    }

    /// Records in the space map that `extent` holds data. That data must already be durable.
    pub fn mark_used(&mut self, extent: Extent) {
        self.extents.push((extent, true));
    }

    /// Records in the space map that `extent` no longer holds data. This doesn't make it available again: the
    /// caller releases it to the allocator once the batch is committed.
    pub fn mark_free(&mut self, extent: Extent) {
        self.extents.push((extent, false));
    }

    pub fn add_to_counter(&mut self, counter: u64, amount: i64) {
        if amount != 0 {
            self.push(&Mutation::AddToCounter(counter, amount));
        }
    }

    /// The memory that the changes take, in bytes.
    pub fn len(&self) -> usize {
        self.changes.len() + size_of_val(&self.extents[..])
    }

    #[inline]
    fn push(&mut self, change: &Mutation<'_>) {
        if self.changes.capacity() == 0 {
            self.changes.reserve(INITIAL_CAPACITY);
        }
        change.append_to(&mut self.changes);
    }
}

/// Decodes the changes of one or more concatenated batches. It stops after the first error.
pub fn decode_changes(mut bytes: &[u8]) -> impl Iterator<Item = Result<Mutation<'_>, Fault>> {
    std::iter::from_fn(move || {
        let encoded = Some(std::mem::take(&mut bytes)).filter(|encoded| !encoded.is_empty())?;
        Some(match postcard::take_from_bytes(encoded) {
            Ok((change, rest)) => {
                bytes = rest;
                Ok(change)
            }
            Err(error) => Err(FRAME.malformed(error)),
        })
    })
}
