//! The numbers under which a shard's index keeps its running sums: some for each bucket, then some for each remote.

use crate::catalog::{BucketId, RemoteId};

#[derive(Clone, Copy)]
pub enum BucketCounter {
    Objects,
    ObjectBytes,
    /// Of the parts of unfinished uploads.
    PartBytes,
}

impl BucketCounter {
    const PER_BUCKET: u64 = 4;

    pub fn id(self, bucket: BucketId) -> u64 {
        bucket.0 * Self::PER_BUCKET + self as u64
    }

    /// For a number below [`RemoteCounter::FIRST_ID`].
    pub fn bucket_of(tally: u64) -> BucketId {
        BucketId(tally / Self::PER_BUCKET)
    }
}

#[derive(Clone, Copy)]
pub enum RemoteCounter {
    Replications,
    ReplicationBytes,
    Failures,
    TieringEntries,
    PoolCopies,
    PoolBytes,
    Retries,
}

impl RemoteCounter {
    /// The numbers below this are those of buckets.
    pub const FIRST_ID: u64 = 1 << 63;
    const PER_REMOTE: u64 = 8;

    pub fn id(self, remote: RemoteId) -> u64 {
        Self::FIRST_ID + u64::from(remote.0) * Self::PER_REMOTE + self as u64
    }

    pub fn remote_of(tally: u64) -> Option<RemoteId> {
        Some(RemoteId((tally.checked_sub(Self::FIRST_ID)? / Self::PER_REMOTE) as u32))
    }
}
