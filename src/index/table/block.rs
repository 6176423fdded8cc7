//! Table blocks: about 4 KiB of a table's rows, which are read and checksummed as a unit.
//!
//! A row is three varints and two byte strings: how many bytes its key shares with the previous key, how many
//! key bytes follow, the value's length plus one (zero for a tombstone), the rest of the key, and the value.

use std::hint::black_box;
use std::ops::Range;
use std::rc::Rc;

use crate::device::Fault;
use crate::index::key_value::{Value, ValueOrTombstone};

pub const BLOCK_BYTES: usize = 4096;
const CACHE_LINE: usize = 64;

/// Appends a row to `block`. `previous` is the key of the row before it, or empty for a block's first row.
pub fn encode_row(block: &mut Vec<u8>, previous: &[u8], key: &[u8], value: Option<&[u8]>) {
    let shared = shared_len(previous, key);
    let lengths = (shared, key.len() - shared, value.map_or(0, |value| value.len() + 1));
    *block = postcard::to_extend(&lengths, std::mem::take(block)).expect("plain data serialises");
    block.extend_from_slice(&key[shared..]);
    block.extend_from_slice(value.unwrap_or_default());
}

pub fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// A row as it is stored, with only the part of its key that differs from the previous key. `value` and `end`
/// are offsets in the block.
struct EncodedRow<'a> {
    shared: usize,
    suffix: &'a [u8],
    value: Option<Range<usize>>,
    end: usize,
}

#[inline]
fn decode_row(block: &[u8], at: usize) -> Result<EncodedRow<'_>, Fault> {
    let decode = || {
        let ((shared, unshared, value_len), rest): ((u32, u32, u32), _) =
            postcard::take_from_bytes(&block[at..]).ok()?;
        let (suffix, rest) = rest.split_at_checked(unshared as usize)?;
        let start = block.len() - rest.len();
        let end = start + rest.get(..value_len.saturating_sub(1) as usize)?.len();
        Some(EncodedRow {
            shared: shared as usize,
            suffix,
            value: (value_len > 0).then_some(start..end),
            end,
        })
    };
    decode().ok_or_else(|| Fault::Damaged("a block of a table is malformed".into()))
}

/// Finds the block's first row at or after `key`, and tells whether it has that very key. It compares only
/// the stored suffixes, so it never has to rebuild a key. The bytes that the row shares with the one before
/// it are the first of `key` too.
#[inline]
fn seek<'a>(block: &'a [u8], key: &[u8]) -> Result<Option<(EncodedRow<'a>, bool)>, Fault> {
    // `matched` is how many bytes `key` shares with the previous row's key, which is smaller than `key`.
    let (mut at, mut matched) = (0, 0);
    while at < block.len() {
        let row = decode_row(block, at)?;
        if row.shared < matched {
            return Ok(Some((row, false)));
        }
        if row.shared == matched {
            let more = shared_len(row.suffix, &key[matched..]);
            matched += more;
            let order = row.suffix.get(more).cmp(&key.get(matched));
            if order.is_ge() {
                return Ok(Some((row, order.is_eq())));
            }
        }
        at = row.end;
    }
    Ok(None)
}

/// Looks `key` up in a block.
#[inline]
pub fn find(block: Rc<[u8]>, key: &[u8]) -> Result<Option<ValueOrTombstone>, Fault> {
    // Each row's length tells where the next begins, so the search would wait for one miss of the CPU's cache
    // after another. These loads overlap.
    for line in block.chunks(CACHE_LINE).take(BLOCK_BYTES / CACHE_LINE) {
        black_box(line[0]);
    }
    let Some((EncodedRow { value, .. }, true)) = seek(&block, key)? else { return Ok(None) };
    Ok(Some(value.map(|range| Value { bytes: block, range })))
}

/// Iterates over the rows of a block. After [`Self::open`] it is before the first row, so it must be advanced
/// before it is read.
#[derive(Default)]
pub struct BlockReader {
    bytes: Rc<[u8]>,
    next: usize,
    key: Vec<u8>,
    value: Option<Range<usize>>,
}

impl BlockReader {
    pub fn open(&mut self, block: Rc<[u8]>) {
        (self.bytes, self.next) = (block, 0);
    }

    /// Moves to the next row, or returns false at the end of the block.
    pub fn advance(&mut self) -> Result<bool, Fault> {
        if self.next == self.bytes.len() {
            return Ok(false);
        }
        let row = decode_row(&self.bytes, self.next)?;
        self.key.truncate(row.shared);
        self.key.extend_from_slice(row.suffix);
        (self.value, self.next) = (row.value, row.end);
        Ok(true)
    }

    /// Moves to the block's first row at or after `key`, or returns false if it has none.
    pub fn seek(&mut self, key: &[u8]) -> Result<bool, Fault> {
        let Some((row, _)) = seek(&self.bytes, key)? else { return Ok(false) };
        self.key.clear();
        self.key.reserve(row.shared + row.suffix.len());
        self.key.extend_from_slice(&key[..row.shared]);
        self.key.extend_from_slice(row.suffix);
        (self.value, self.next) = (row.value, row.end);
        Ok(true)
    }

    pub fn key(&self) -> &[u8] {
        &self.key
    }

    pub fn value(&self) -> Option<&[u8]> {
        self.value.clone().map(|range| &self.bytes[range])
    }
}
