//! The ids of the counters that a shard's index keeps: a few for each bucket, and above those a few for each
//! remote.
//!
//! A variant's position is part of its id, and so of the format.

use crate::catalog::{BucketId, RemoteId};

#[derive(Clone, Copy)]
pub enum BucketCounter {
    /// The versions of objects, without delete markers.
    Objects,
    ObjectBytes,
    /// The bytes in the parts of unfinished uploads.
    PartBytes,
}

impl BucketCounter {
    const PER_BUCKET: u64 = 4;

    pub fn id(self, bucket: BucketId) -> u64 {
        bucket.0 * Self::PER_BUCKET + self as u64
    }

    /// The bucket that a counter belongs to. `id` must be below [`RemoteCounter::FIRST_ID`].
    pub fn bucket_of(id: u64) -> BucketId {
        BucketId(id / Self::PER_BUCKET)
    }
}

#[derive(Clone, Copy)]
pub enum RemoteCounter {
    /// The outbox entries for replication.
    Replications,
    /// The bytes that those entries have to send.
    ReplicationBytes,
    /// The [`RemoteFailure`](super::RemoteFailure) rows.
    Failures,
    TieringEntries,
    /// The versions that have a copy in the remote as a cloud pool, or are being sent there.
    PoolCopies,
    PoolBytes,
    /// The [`RetryState`](super::RetryState) rows.
    Retries,
}

impl RemoteCounter {
    /// The ids below this are those of buckets.
    pub const FIRST_ID: u64 = 1 << 63;
    const PER_REMOTE: u64 = 8;

    pub fn id(self, remote: RemoteId) -> u64 {
        Self::FIRST_ID + u64::from(remote.0) * Self::PER_REMOTE + self as u64
    }

    pub fn remote_of(id: u64) -> Option<RemoteId> {
        Some(RemoteId((id.checked_sub(Self::FIRST_ID)? / Self::PER_REMOTE) as u32))
    }
}
