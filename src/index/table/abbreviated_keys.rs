//! Narrows a search among sorted keys without reading them. Each key is in an allocation of its own, so each
//! step of a plain binary search would miss the CPU's cache.

use std::cmp::Ordering;
use std::ops::Range;

use super::block::shared_len;

/// The prefix that all the keys share, and the next eight bytes of each.
pub struct AbbreviatedKeys {
    prefix: Box<[u8]>,
    next_bytes: Box<[u64]>,
}

/// If the numbers of two keys differ, they sort as the keys do.
fn abbreviate(bytes: &[u8]) -> u64 {
    let (mut padded, len) = ([0; 8], bytes.len().min(8));
    padded[..len].copy_from_slice(&bytes[..len]);
    u64::from_be_bytes(padded)
}

impl AbbreviatedKeys {
    /// `keys` must be sorted.
    pub fn new<'a>(keys: impl DoubleEndedIterator<Item = &'a [u8]> + Clone) -> Self {
        let [first, last] = [keys.clone().next(), keys.clone().next_back()].map(Option::unwrap_or_default);
        let len = shared_len(first, last);
        Self { prefix: first[..len].into(), next_bytes: keys.map(|key| abbreviate(&key[len..])).collect() }
    }

    pub fn memory_bytes(&self) -> usize {
        self.prefix.len() + size_of_val(&*self.next_bytes)
    }

    /// The positions of the keys that must be compared with `key` in full. Those before them are less than
    /// it, and those after them greater.
    #[inline]
    pub fn ties(&self, key: &[u8]) -> Range<usize> {
        let (start, rest) = key.split_at(key.len().min(self.prefix.len()));
        match start.cmp(&self.prefix) {
            Ordering::Less => 0..0,
            Ordering::Greater => self.next_bytes.len()..self.next_bytes.len(),
            Ordering::Equal => {
                let own = abbreviate(rest);
                let first = self.next_bytes.partition_point(|&other| other < own);
                first..first + self.next_bytes[first..].iter().take_while(|&&other| other == own).count()
            }
        }
    }
}

#[test]
fn only_the_ties_can_be_equal_to_the_key() {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..500 {
        let mut random_key = |shared| {
            let tail = Vec::from_iter((0..random.usize(..12)).map(|_| random.u8(..2)));
            [vec![1; shared], tail].concat()
        };
        let mut keys = Vec::from_iter((0..round % 9).map(|_| random_key(3)));
        keys.sort();
        let abbreviated = AbbreviatedKeys::new(keys.iter().map(Vec::as_slice));
        for key in (0..20).map(|number| random_key(number % 5)).chain(keys.clone()) {
            let ties = abbreviated.ties(&key);
            assert!(keys[..ties.start].iter().all(|other| *other < key), "{key:?} in {keys:?}");
            assert!(keys[ties.end..].iter().all(|other| *other > key), "{key:?} in {keys:?}");
        }
    }
    assert_eq!(AbbreviatedKeys::new([&b"key 1"[..], b"key 3"].into_iter()).ties(b"key 2"), 1..1);
}
