//! Sets of the sectors of one zone.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::device::{SECTOR, ZONE};

pub const ZONE_SECTORS: usize = ZONE / SECTOR;
const WORDS: usize = ZONE_SECTORS / 64;
const ENCODED_BITS: usize = ZONE_SECTORS / 8;
const ENCODED_RANGE: usize = 4;

/// One bit for each of a zone's 1,024 sectors.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bitmap([u64; WORDS]);

impl Bitmap {
    pub const FULL: Self = Self([u64::MAX; WORDS]);

    pub fn is_empty(&self) -> bool {
        self.0 == [0; WORDS]
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn inverted(&self) -> Self {
        Self(self.0.map(|word| !word))
    }

    /// The length of the longest range of set bits.
    pub fn longest_range(&self) -> usize {
        self.ranges().map(|range| range.len()).max().unwrap_or(0)
    }

    /// Encodes the first sector and the length of each range, in 2 bytes each, if that is shorter than the
    /// 128 bytes of the bits themselves. All is little-endian.
    pub fn encode(&self) -> SmallVec<[u8; ENCODED_BITS]> {
        let mut bytes = SmallVec::new();
        if self.count_ranges() * ENCODED_RANGE < ENCODED_BITS {
            for number in self.ranges().flat_map(|range| [range.start as u16, range.len() as u16]) {
                bytes.extend_from_slice(&number.to_le_bytes());
            }
        } else {
            bytes.extend_from_slice(self.0.map(u64::to_le_bytes).as_flattened());
        }
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut bitmap = Self::default();
        if bytes.len() == ENCODED_BITS {
            bitmap
                .0
                .iter_mut()
                .zip(bytes.as_chunks().0)
                .for_each(|(word, bytes)| *word = u64::from_le_bytes(*bytes));
            return Some(bitmap);
        }
        let (ranges, []) = bytes.as_chunks() else { return None };
        for &[a, b, c, d] in ranges {
            let [start, len] = [[a, b], [c, d]].map(|number| usize::from(u16::from_le_bytes(number)));
            bitmap.set(Some(start..start + len).filter(|range| range.end <= ZONE_SECTORS)?);
        }
        Some(bitmap)
    }

    pub fn set(&mut self, range: Range<usize>) {
        masks(range).for_each(|(word, mask)| self.0[word] |= mask);
    }

    pub fn clear(&mut self, range: Range<usize>) {
        masks(range).for_each(|(word, mask)| self.0[word] &= !mask);
    }

    pub fn any(&self, range: Range<usize>) -> bool {
        masks(range).any(|(word, mask)| self.0[word] & mask != 0)
    }

    pub fn all(&self, range: Range<usize>) -> bool {
        masks(range).all(|(word, mask)| self.0[word] & mask == mask)
    }

    /// The ranges of consecutive set bits, in order, each as long as it can be.
    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        let mut position = 0;
        std::iter::from_fn(move || {
            let start = self.find(position, true);
            position = self.find(start, false);
            (start < ZONE_SECTORS).then_some(start..position)
        })
    }

    /// Counts the set bits that don't follow another, which is much faster than finding each range.
    fn count_ranges(&self) -> usize {
        let carries = [0].into_iter().chain(self.0.map(|word| word >> 63));
        self.0
            .iter()
            .zip(carries)
            .map(|(word, carry)| (word & !(word << 1 | carry)).count_ones() as usize)
            .sum()
    }

    /// The first bit at or after `from` whose value is `set`, or `ZONE_SECTORS` if there is none.
    #[inline]
    fn find(&self, from: usize, set: bool) -> usize {
        let mut mask = u64::MAX << (from % 64);
        for word in from / 64..WORDS {
            let bits = if set { self.0[word] } else { !self.0[word] } & mask;
            if bits != 0 {
                return word * 64 + bits.trailing_zeros() as usize;
            }
            mask = u64::MAX;
        }
        ZONE_SECTORS
    }
}

/// A bitmap in the compact form in which it is kept in memory, and in the space map of format 1. Most zones
/// have only a range or two of set bits, and then need 12 bytes and not 128.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PackedBitmap {
    /// The first sector and the length of up to three ranges. An unused entry has length zero.
    Ranges([(u16, u16); 3]),
    Bits(Box<Bitmap>),
}

impl PackedBitmap {
    pub fn new(bitmap: &Bitmap) -> Self {
        let (mut ranges, mut inline) = (bitmap.ranges(), [(0, 0); 3]);
        for (slot, range) in inline.iter_mut().zip(ranges.by_ref()) {
            *slot = (range.start as u16, range.len() as u16);
        }
        if ranges.next().is_none() { Self::Ranges(inline) } else { Self::Bits(Box::new(bitmap.clone())) }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Bits(bitmap) => bitmap.count(),
            Self::Ranges(inline) => inline.iter().map(|&(_, len)| usize::from(len)).sum(),
        }
    }

    pub fn unpack(&self) -> Bitmap {
        match self {
            Self::Bits(bitmap) => (**bitmap).clone(),
            Self::Ranges(inline) => {
                let mut bitmap = Bitmap::default();
                inline.iter().for_each(|&(first, len)| bitmap.set(first.into()..usize::from(first + len)));
                bitmap
            }
        }
    }
}

/// The index of each word that `range` touches, with a mask of the range's bits in that word.
fn masks(range: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    (range.start / 64..range.end.div_ceil(64)).map(move |word| {
        let from_start = u64::MAX << range.start.saturating_sub(word * 64);
        let to_end = u64::MAX >> (word * 64 + 64).saturating_sub(range.end);
        (word, from_start & to_end)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_an_array_of_flags() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut bitmap, mut flags) = (Bitmap::default(), [false; ZONE_SECTORS]);
        for _ in 0..2000 {
            let start = random.usize(..ZONE_SECTORS);
            let range = start..ZONE_SECTORS.min(start + random.usize(1..200));
            assert_eq!(bitmap.any(range.clone()), flags[range.clone()].contains(&true));
            assert_eq!(bitmap.all(range.clone()), !flags[range.clone()].contains(&false));
            let set = random.bool();
            flags[range.clone()].fill(set);
            if set {
                bitmap.set(range)
            } else {
                bitmap.clear(range)
            }
            let expected = flags.split(|flag| !flag).map(<[bool]>::len).filter(|&len| len > 0);
            assert!(bitmap.ranges().map(|range| range.len()).eq(expected));
            assert_eq!(bitmap.count_ranges(), bitmap.ranges().count());
            assert_eq!(PackedBitmap::new(&bitmap).unpack(), bitmap);
            assert_eq!(Bitmap::decode(&bitmap.encode()), Some(bitmap.clone()));
            assert!(bitmap.ranges().flatten().all(|bit| flags[bit]));
        }
        let striped = Bitmap([0x5555; WORDS]);
        assert_eq!(Bitmap::decode(&striped.encode()), Some(striped));
    }

    #[test]
    fn ranges_are_encoded_only_while_they_are_shorter_than_the_bits() {
        let mut bitmap = Bitmap::default();
        for count in 1..40 {
            bitmap.set(count * 25..count * 25 + 7);
            assert_eq!(bitmap.encode().len(), (count * 4).min(128));
            assert_eq!(Bitmap::decode(&bitmap.encode()), Some(bitmap.clone()));
        }
    }
}
