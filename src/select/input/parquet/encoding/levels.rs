//! Decodes a page's repetition levels, which say where each list begins.
//!
//! The crate has a decoder too, but it reads only whole rows, however much memory one row takes.

use bytes::Bytes;

use super::thrift::varint;

/// A decoder for one page's levels, in Parquet's hybrid of run-length encoding and bit-packing.
#[derive(Default)]
pub struct RepetitionLevels {
    /// The encoded bytes after the current run.
    rest: Bytes,
    bit_width: usize,
    /// How many levels are left in the page.
    left: usize,
    left_in_run: usize,
    run: Run,
}

enum Run {
    Rle(u8),
    /// The packed bytes, and the offset of the first bit that has not been read.
    BitPacked(Bytes, usize),
}

impl Default for Run {
    fn default() -> Self {
        Self::Rle(0)
    }
}

impl RepetitionLevels {
    pub fn new(encoded: Bytes, count: u32, max_level: u8) -> Self {
        let bit_width = (u8::BITS - max_level.leading_zeros()) as usize;
        Self { rest: encoded, bit_width, left: count as usize, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.left == 0
    }

    /// Appends to `levels` until its length is `len` or the page ends. Returns `None` if the page has fewer
    /// levels than it should.
    pub fn read(&mut self, levels: &mut Vec<u8>, len: usize) -> Option<()> {
        while levels.len() < len && self.left > 0 {
            if self.left_in_run == 0 {
                self.begin_run()?;
            }
            let count = self.left_in_run.min(self.left).min(len - levels.len());
            match &mut self.run {
                Run::Rle(level) => levels.resize(levels.len() + count, *level),
                Run::BitPacked(bytes, bit) => {
                    for _ in 0..count {
                        let (first, last) =
                            (bytes.get(*bit / 8)?, bytes.get((*bit + self.bit_width - 1) / 8)?);
                        let both = u16::from_le_bytes([*first, *last]);
                        levels.push(((both >> (*bit % 8)) & ((1 << self.bit_width) - 1)) as u8);
                        *bit += self.bit_width;
                    }
                }
            }
            self.left -= count;
            self.left_in_run -= count;
        }
        Some(())
    }

    fn begin_run(&mut self) -> Option<()> {
        let mut rest = &self.rest[..];
        let header = u32::try_from(varint(&mut rest)?).ok()? as usize;
        (self.left_in_run, self.run) = if header & 1 == 0 {
            (header / 2, Run::Rle(*rest.split_off_first()?))
        } else {
            // A bit-packed run's header counts groups of eight levels. Some writers cut the last group short.
            let packed = rest.split_off(..(header / 2 * self.bit_width).min(rest.len()))?;
            (header / 2 * 8, Run::BitPacked(self.rest.slice_ref(packed), 0))
        };
        self.rest = self.rest.slice_ref(rest);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(encoded: &'static [u8], count: u32) -> Option<Vec<u8>> {
        let (mut page, mut levels) =
            (RepetitionLevels::new(Bytes::from_static(encoded), count, 7), Vec::new());
        while !page.is_empty() {
            let len = levels.len() + 3;
            page.read(&mut levels, len)?;
        }
        Some(levels)
    }

    #[test]
    fn runs_of_both_kinds_are_read_across_calls() {
        // Four times 5, and then 0 to 7 in three bits each.
        let encoded = &[4 << 1, 5, 1 << 1 | 1, 0b1000_1000, 0b1100_0110, 0b1111_1010];
        assert_eq!(decode(encoded, 12), Some(vec![5, 5, 5, 5, 0, 1, 2, 3, 4, 5, 6, 7]));
        assert_eq!(decode(encoded, 13), None);
        assert_eq!(decode(&encoded[..4], 6), Some(vec![5, 5, 5, 5, 0, 1]));
        assert_eq!(decode(&encoded[..4], 7), None);
    }
}
