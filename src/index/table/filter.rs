//! The Bloom filters that let a lookup skip most tables that lack its key. All bits of one key lie in one
//! cache line, so a test costs one cache miss.

use std::f64::consts::LOG2_E;
use std::ops::RangeInclusive;

use xxhash_rust::xxh3::xxh3_64;

const LINE_BYTES: usize = 64;

/// How a kind of filter sets its bits.
#[derive(Clone, Copy)]
struct Shape {
    probes: u32,
    /// Two shapes have different ones, so that a key that passes one filter by chance seldom passes both.
    multiplier: u64,
}

const FINE: Shape = Shape { probes: 7, multiplier: 0x9e37_79b9_7f4a_7c15 };
const COARSE: Shape = Shape { probes: 3, multiplier: 0xc2b2_ae3d_27d4_eb4f };
/// With this many, a fine filter passes less than 1% of the keys that it lacks.
const FINE_BITS_PER_KEY: usize = 12;
/// With the first, a coarse filter passes 12% of the keys that it lacks, and with the second 0.4%.
const COARSE_BITS_PER_KEY: RangeInclusive<f64> = 4.5..=20.0;

/// A key's hash. A lookup computes it once, and uses it for the memtables and for every filter.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyHash(u64);

impl KeyHash {
    pub fn of(key: &[u8]) -> Self {
        Self(xxh3_64(key))
    }

    /// The key's bits in a filter of `len` bytes, each as a byte's offset and a mask.
    #[inline]
    fn bits(self, len: usize, shape: Shape) -> impl Iterator<Item = (usize, u8)> {
        let line = (((self.0 >> 32) * (len / LINE_BYTES) as u64) >> 32) as usize;
        let mixed = self.0.wrapping_mul(shape.multiplier);
        (0..shape.probes).map(move |probe| {
            let bit = (mixed >> (1 + 9 * probe)) as usize % (LINE_BYTES * 8);
            (line * LINE_BYTES + bit / 8, 1 << (bit % 8))
        })
    }
}

impl Shape {
    fn build(self, keys: &[KeyHash], bytes: usize) -> Vec<u8> {
        let mut filter = vec![0; (bytes + 1).next_multiple_of(LINE_BYTES)];
        let len = filter.len();
        keys.iter().flat_map(|key| key.bits(len, self)).for_each(|(byte, mask)| filter[byte] |= mask);
        filter
    }

    #[inline]
    fn may_contain(self, filter: &[u8], key: KeyHash) -> bool {
        key.bits(filter.len(), self).all(|(byte, mask)| filter.get(byte).is_none_or(|bits| bits & mask != 0))
    }
}

/// Roughly the size of the filter that [`build`] makes of that many keys.
pub fn bytes_for(keys: usize) -> usize {
    keys * FINE_BITS_PER_KEY / 8
}

pub fn build(keys: &[KeyHash]) -> Vec<u8> {
    FINE.build(keys, bytes_for(keys.len()))
}

/// Builds the filter of a table whose level has `level_share` of the index's rows.
///
/// A false positive costs one read in any level, but a bit for each key costs less memory in a small one. So
/// the reads are fewest for the memory if each level's rate of false positives is in proportion to its size.
/// See Dayan, Athanassoulis and Idreos, "Monkey: Optimal Navigable Key-Value Store".
pub fn build_coarse(keys: &[KeyHash], level_share: f64) -> Vec<u8> {
    let (least, most) = COARSE_BITS_PER_KEY.into_inner();
    // It takes log2(e) more bits to halve the rate.
    let bits_per_key = (least - LOG2_E * level_share.log2()).clamp(least, most);
    COARSE.build(keys, (keys.len() as f64 * bits_per_key) as usize / 8)
}

/// Returns false only if the key is certainly not among those that the filter was built from.
#[inline]
pub fn may_contain(filter: &[u8], key: KeyHash) -> bool {
    FINE.may_contain(filter, key)
}

#[inline]
pub fn coarse_may_contain(filter: &[u8], key: KeyHash) -> bool {
    COARSE.may_contain(filter, key)
}

/// A byte of the line in which a filter has the key's bits.
#[inline]
pub fn byte_in_line(filter: &[u8], key: KeyHash) -> u8 {
    key.bits(filter.len(), COARSE).next().and_then(|(byte, _)| filter.get(byte).copied()).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contains_every_key_and_few_others() {
        let hashes = |range: std::ops::Range<u32>| range.map(|number| KeyHash::of(&number.to_be_bytes()));
        let keys = Vec::from_iter(hashes(0..20_000));
        let coarse = |level_share| (COARSE, build_coarse(&keys, level_share));
        for (filters, most) in [
            (vec![(FINE, build(&keys))], 1000),
            (vec![coarse(1.0)], 12_500),
            (vec![coarse(0.25)], 4500),
            (vec![coarse(0.0)], 500),
            (vec![coarse(1.0), (FINE, build(&keys))], 125),
        ] {
            let passes =
                |&key: &KeyHash| filters.iter().all(|(shape, filter)| shape.may_contain(filter, key));
            assert!(keys.iter().all(passes));
            let false_positives = hashes(20_000..120_000).filter(passes).count();
            assert!(false_positives < most, "{false_positives} in 100,000");
        }
    }
}
