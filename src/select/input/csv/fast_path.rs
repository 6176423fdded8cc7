//! Splits a simple record in one pass, examining 64 bytes at a time with SIMD. Any other record is left to
//! the general splitter.

use std::ops::Range;

use wide::u8x16;

use crate::select::input::window::RecordDelimiter;
use crate::select::limits::MAX_COLUMNS;

/// Longer records are left to the general splitter, so a record that is split here can't be too long or have
/// too many fields.
const MAX_FAST_RECORD_BYTES: usize = MAX_COLUMNS;

pub struct FastSplitter {
    delimiter: u8,
    quote: u8,
    escape: u8,
    /// The bytes that end a record: LF and CR, or the same byte twice.
    ends: [u8; 2],
}

impl FastSplitter {
    /// Returns `None` unless the delimiters, the quote and the escape are each a single byte, and can be told
    /// apart.
    pub fn new(
        delimiter: &[u8],
        quote: &[u8],
        escape: &[u8],
        record_delimiter: &RecordDelimiter<'_>,
    ) -> Option<Self> {
        let ends = match record_delimiter {
            RecordDelimiter::Line => *b"\n\r",
            RecordDelimiter::Exactly([end]) => [*end; 2],
            RecordDelimiter::Exactly(_) => return None,
        };
        let (&[delimiter], &[quote], &[escape]) = (delimiter, quote, escape) else { return None };
        (escape != delimiter
            && !ends.contains(&escape)
            && !ends.contains(&delimiter)
            && !ends.contains(&quote))
        .then_some(Self { delimiter, quote, escape, ends })
    }

    /// A mask with a bit set for each byte of `block` that is a delimiter, a quote or an escape.
    #[inline]
    fn special_bytes_mask(&self, block: &[u8; 64]) -> u64 {
        let specials =
            [self.delimiter, self.quote, self.escape, self.ends[0], self.ends[1]].map(u8x16::splat);
        block.as_chunks().0.iter().rfold(0, |bits, bytes| {
            let found = specials
                .iter()
                .fold(u8x16::splat(0), |found, special| found | u8x16::from_array(*bytes).simd_eq(*special));
            bits << 16 | u64::from(found.to_bitmask())
        })
    }

    /// Puts the ranges of the first record's fields into `fields`, and returns the record's length. Returns
    /// `None` if the record has an escape, a stray quote or a quoted line break, or doesn't end within the
    /// whole 64-byte blocks of `bytes`.
    #[inline]
    pub fn split(&self, bytes: &[u8], fields: &mut Vec<Range<u32>>) -> Option<usize> {
        fields.clear();
        let (mut start, mut is_quoted, mut closed_at) = (0, false, None);
        for (number, block) in bytes.as_chunks().0.iter().take(MAX_FAST_RECORD_BYTES / 64).enumerate() {
            let mut bits = self.special_bytes_mask(block);
            while bits != 0 {
                let (byte, offset) =
                    (block[bits.trailing_zeros() as usize % 64], number as u32 * 64 + bits.trailing_zeros());
                bits &= bits - 1;
                if !is_quoted && byte != self.quote && byte != self.escape {
                    fields.push(match closed_at.take() {
                        None => start..offset,
                        Some(closed_at) => (closed_at + 1 == offset).then_some(start + 1..closed_at)?,
                    });
                    if byte != self.delimiter {
                        return Some(offset as usize);
                    }
                    start = offset + 1;
                } else if byte == self.quote && (is_quoted || offset == start) {
                    (is_quoted, closed_at) = (!is_quoted, is_quoted.then_some(offset));
                } else if byte != self.delimiter {
                    return None;
                }
            }
        }
        None
    }
}
