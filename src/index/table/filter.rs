//! A table's Bloom filter, which lets a lookup skip most tables that lack its key. All bits of one key lie in
//! one cache line, so a test costs one cache miss.

use xxhash_rust::xxh3::xxh3_64;

const LINE_BYTES: usize = 64;
const BITS_PER_KEY: usize = 12;
const PROBES: u32 = 7;

/// A key's hash. A lookup computes it once, and uses it for the memtables and for every filter.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct KeyHash(u64);

impl KeyHash {
    pub fn of(key: &[u8]) -> Self {
        Self(xxh3_64(key))
    }

    /// The key's bits in a filter of `len` bytes, each as a byte's offset and a mask.
    fn bits(self, len: usize) -> impl Iterator<Item = (usize, u8)> {
        let line = (((self.0 >> 32) * (len / LINE_BYTES) as u64) >> 32) as usize;
        let mixed = self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (0..PROBES).map(move |probe| {
            let bit = (mixed >> (1 + 9 * probe)) as usize % (LINE_BYTES * 8);
            (line * LINE_BYTES + bit / 8, 1 << (bit % 8))
        })
    }
}

pub fn build(keys: &[KeyHash]) -> Vec<u8> {
    let mut filter = vec![0; (keys.len() * BITS_PER_KEY / 8 + 1).next_multiple_of(LINE_BYTES)];
    let len = filter.len();
    keys.iter().flat_map(|key| key.bits(len)).for_each(|(byte, mask)| filter[byte] |= mask);
    filter
}

/// Returns false only if the key is certainly not among those that the filter was built from.
#[inline]
pub fn may_contain(filter: &[u8], key: KeyHash) -> bool {
    key.bits(filter.len()).all(|(byte, mask)| filter.get(byte).is_none_or(|bits| bits & mask != 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contains_every_key_and_few_others() {
        let hashes = |range: std::ops::Range<u32>| range.map(|number| KeyHash::of(&number.to_be_bytes()));
        let filter = build(&hashes(0..20_000).collect::<Vec<_>>());
        assert!(hashes(0..20_000).all(|key| may_contain(&filter, key)));
        let false_positives = hashes(20_000..120_000).filter(|&key| may_contain(&filter, key)).count();
        assert!(false_positives < 1000, "{false_positives} in 100,000");
    }
}
