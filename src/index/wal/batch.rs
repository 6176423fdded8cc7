//! Changes to keys and to space that take effect together or not at all.

use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;

use super::log::FRAME;
use crate::drive::{Extent, Fault};
use crate::index::key_value::END;

/// Room for the record of a small object, so that it needn't grow change by change.
const INITIAL_CAPACITY: usize = 320;

#[derive(Serialize, Deserialize)]
pub enum Change<'a> {
    Put(#[serde(borrow)] &'a Bytes, #[serde(borrow)] &'a Bytes),
    Delete(#[serde(borrow)] &'a Bytes),
    MarkUsed(Extent),
    MarkFree(Extent),
    AddToCounter(u64, i64),
}

/// Held as the log stores it: its changes one after another.
#[derive(Default)]
pub struct Batch(Vec<u8>);

impl Batch {
    pub fn put(&mut self, key: &[u8], value: &[u8]) {
        assert!(key < END);
        self.0.reserve(key.len() + value.len() + 32);
        self.push(&Change::Put(Bytes::new(key), Bytes::new(value)));
    }

    pub fn delete(&mut self, key: &[u8]) {
        self.push(&Change::Delete(Bytes::new(key)));
    }

    /// Records that a value owns this space, whose bytes must be durable already.
    pub fn mark_used(&mut self, extent: Extent) {
        self.push(&Change::MarkUsed(extent));
    }

    /// Records that no value owns this space. The caller releases it, once the batch is committed.
    pub fn mark_free(&mut self, extent: Extent) {
        self.push(&Change::MarkFree(extent));
    }

    pub fn add_to_counter(&mut self, counter: u64, amount: i64) {
        if amount != 0 {
            self.push(&Change::AddToCounter(counter, amount));
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    fn push(&mut self, change: &Change<'_>) {
        if self.0.capacity() == 0 {
            self.0.reserve(INITIAL_CAPACITY);
        }
        self.0 = postcard::to_extend(change, std::mem::take(&mut self.0)).expect("plain data serialises");
    }
}

pub fn decode_changes(mut bytes: &[u8]) -> impl Iterator<Item = Result<Change<'_>, Fault>> {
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
