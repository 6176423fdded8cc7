//! Cuts an object into parts that every S3 service and Azure accept. Cross-grid replication has no such
//! limits on an object's own parts.

use std::ops::Range;

use crate::catalog::{Remote, RemoteKind};
use crate::remote::MAX_PART_SIZE;

/// The lowest limit among the services: Scaleway accepts no more parts than this.
const MAX_PORTABLE_PARTS: u64 = 1000;
const MAX_PARTS_AT_AWS: u64 = 10_000;
const MAX_PART_SIZE_AT_AWS: u64 = 5 << 30;

/// Whether an object's own parts, of these lengths, can be sent as they are. Cloudflare R2 requires that all
/// but the last have one length, and that the last is no longer.
pub fn are_portable(lengths: &[u64]) -> bool {
    let Some((&last, others)) = lengths.split_last() else { return false };
    lengths.len() as u64 <= MAX_PORTABLE_PARTS
        && lengths[0] <= MAX_PART_SIZE
        && (1..=lengths[0]).contains(&last)
        && others.iter().all(|&len| len == lengths[0])
}

/// Cuts `size` bytes into parts of equal length, except for the last. The length is the remote's part size,
/// or more if that is needed to keep the number of parts within the limits.
pub fn cut_evenly(size: u64, remote: &Remote) -> impl Iterator<Item = Range<u64>> + use<> {
    let max_size = if remote.kind == RemoteKind::Azure { MAX_PART_SIZE } else { MAX_PART_SIZE_AT_AWS };
    let needed = size.div_ceil(MAX_PORTABLE_PARTS).min(max_size).max(size.div_ceil(MAX_PARTS_AT_AWS));
    let step = remote.part_size.max(needed);
    (0..size.max(1)).step_by(step as usize).map(move |start| start..size.min(start + step))
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn only_a_thousand_even_parts_are_sent_as_they_are() {
        let five = 5 * MIB;
        for lengths in [&[1][..], &[five, five], &[five, five, 1], &[five; 1000]] {
            assert!(are_portable(lengths), "{lengths:?}");
        }
        for lengths in
            [&[0][..], &[five, 0], &[five, five + 1], &[five + 1, five, 1], &[five; 1001], &[5 << 30]]
        {
            assert!(!are_portable(lengths), "{lengths:?}");
        }
    }

    #[test]
    fn an_object_gets_over_a_thousand_parts_only_if_they_could_be_no_larger() {
        let remote = Remote { part_size: 5 * MIB, ..Remote::default() };
        for (size, count) in [
            (0, 1),
            (5 * MIB, 1),
            (5 * MIB + 1, 2),
            (5000 * MIB + 1, 1000),
            (5000 << 30, 1000),
            (5 << 40, 1024),
            (50_000 << 30, 10_000),
        ] {
            let lengths = Vec::from_iter(cut_evenly(size, &remote).map(|part| part.end - part.start));
            assert_eq!((lengths.len(), lengths.iter().sum::<u64>()), (count, size));
            assert!(lengths[0] <= MAX_PART_SIZE_AT_AWS);
        }
        let azure = Remote { kind: RemoteKind::Azure, ..remote };
        assert_eq!(cut_evenly(5 << 40, &azure).next(), Some(0..MAX_PART_SIZE));
    }
}
