//! A batch: changes to rows, to the space map and to counters, which take effect together or not at all.

use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;

use super::log::FRAME;
use crate::array::Extent;
use crate::device::Fault;
use crate::index::key_value::END;

/// Enough for the changes that store a small object, so that such a batch needn't grow with each change.
const INITIAL_CAPACITY: usize = 320;

/// One change, as the log stores it. The order of the variants is part of the format.
#[derive(Serialize, Deserialize)]
pub enum Mutation<'a> {
    Put(#[serde(borrow)] &'a Bytes, #[serde(borrow)] &'a Bytes),
    Delete(#[serde(borrow)] &'a Bytes),
    MarkUsed(Extent),
    MarkFree(Extent),
    AddToCounter(u64, i64),
}

/// The changes of one commit. They are kept encoded one after another, as the log stores them.
#[derive(Default)]
pub struct Batch(Vec<u8>);

impl Batch {
    pub fn put(&mut self, key: &[u8], value: &[u8]) {
        assert!(key < END);
        self.0.reserve(key.len() + value.len() + 32);
        self.push(&Mutation::Put(Bytes::new(key), Bytes::new(value)));
    }

    pub fn delete(&mut self, key: &[u8]) {
        self.push(&Mutation::Delete(Bytes::new(key)));
    }

    /// Records in the space map that `extent` holds data. That data must already be durable.
    pub fn mark_used(&mut self, extent: Extent) {
        self.push(&Mutation::MarkUsed(extent));
    }

    /// Records in the space map that `extent` no longer holds data. This doesn't make it available again: the
    /// caller releases it to the allocator once the batch is committed.
    pub fn mark_free(&mut self, extent: Extent) {
        self.push(&Mutation::MarkFree(extent));
    }

    pub fn add_to_counter(&mut self, counter: u64, amount: i64) {
        if amount != 0 {
            self.push(&Mutation::AddToCounter(counter, amount));
        }
    }

    /// The size of the encoded changes, in bytes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    #[inline]
    fn push(&mut self, change: &Mutation<'_>) {
        if self.0.capacity() == 0 {
            self.0.reserve(INITIAL_CAPACITY);
        }
        self.0 = postcard::to_extend(change, std::mem::take(&mut self.0)).expect("plain data serialises");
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
