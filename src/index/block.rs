//! A run's rows, a few thousand bytes at a time.
//!
//! A row is three varints and two strings: how many bytes its key shares with
//! the one before, how many follow, its value's length plus one (zero for a
//! tombstone), the rest of the key, and the value.

use std::ops::Range;
use std::rc::Rc;

use super::{Row, Value};
use crate::drive::Fault;

pub(super) const BLOCK_BYTES: usize = 4096;

/// `previous` is empty for a block's first row.
pub(super) fn encode_row(block: &mut Vec<u8>, previous: &[u8], key: &[u8], value: Option<&[u8]>) {
    let shared = previous.iter().zip(key).take_while(|(a, b)| a == b).count();
    let lengths = (shared, key.len() - shared, value.map_or(0, |value| value.len() + 1));
    *block = postcard::to_extend(&lengths, std::mem::take(block)).expect("plain data serialises");
    block.extend_from_slice(&key[shared..]);
    block.extend_from_slice(value.unwrap_or_default());
}

/// Stands at one row of a block, once it has been advanced.
#[derive(Default)]
pub(super) struct BlockReader {
    bytes: Rc<[u8]>,
    next: usize,
    key: Vec<u8>,
    value: Option<Range<usize>>,
}

impl BlockReader {
    pub fn open(&mut self, block: Rc<[u8]>) {
        (self.bytes, self.next) = (block, 0);
    }

    /// Returns false at the block's end.
    pub fn advance(&mut self) -> Result<bool, Fault> {
        if self.next == self.bytes.len() {
            return Ok(false);
        }
        self.decode_row().ok_or_else(|| Fault::Damaged("a block of a run is malformed".into()))?;
        Ok(true)
    }

    fn decode_row(&mut self) -> Option<()> {
        let ((shared, unshared, value_len), rest): ((u32, u32, u32), _) =
            postcard::take_from_bytes(&self.bytes[self.next..]).ok()?;
        let (suffix, rest) = rest.split_at_checked(unshared as usize)?;
        let value = rest.get(..value_len.saturating_sub(1) as usize)?;
        self.key.truncate(shared as usize);
        self.key.extend_from_slice(suffix);
        let start = self.bytes.len() - rest.len();
        self.next = start + value.len();
        self.value = (value_len > 0).then_some(start..self.next);
        Some(())
    }

    /// Advances to the next row at or after `key`, and returns false if the block has none.
    pub fn advance_to(&mut self, key: &[u8]) -> Result<bool, Fault> {
        while self.advance()? {
            if self.key() >= key {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn key(&self) -> &[u8] {
        &self.key
    }

    pub fn value(&self) -> Option<&[u8]> {
        self.value.clone().map(|range| &self.bytes[range])
    }

    pub fn into_row(self) -> Row {
        self.value.map(|range| Value { bytes: self.bytes, range })
    }
}
