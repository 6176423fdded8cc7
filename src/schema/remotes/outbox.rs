//! The rows of a shard's outbox: the work that waits for remotes, in one queue for each remote.
//!
//! An entry is written in the same record as the change that calls for it, so no crash can lose it.

use serde::{Deserialize, Serialize};

use super::loop_detection::Via;
use crate::runtime::clock::{self, UnixMillis};
use crate::schema::counters::RemoteCounter;
use crate::schema::ids::{DataId, ObjectName};
use crate::schema::version::{Version, VersionId};

/// One piece of work for a remote.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct QueueEntry {
    pub name: ObjectName,
    pub kind: QueueEntryKind,
    /// How many bytes the entry has to send, for the backlog that the operator sees.
    pub bytes: u64,
    pub upload: Option<RemoteUpload>,
    /// Set once the entry has been attempted: how often it has waited for a reader or an archive, and when it
    /// is due again.
    pub deferred: Option<(u8, UnixMillis)>,
    /// The buckets that a delete marker has come through. For an object, they are in its head.
    pub via: Via,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum QueueEntryKind {
    /// Bring the remote up to date with a version or a delete marker.
    Replicate {
        version: Version,
        /// Whether the remote may already have the version.
        may_exist: bool,
        /// Whether the version was noncurrent when it was queued, so that an S3 target may have a newer one.
        is_noncurrent: bool,
    },
    /// Move the version to the pool or back, as the placement policy says. `copy` is its
    /// [`PoolCopy::id`](super::PoolCopy::id).
    Tier { version: VersionId, copy: DataId },
    /// Delete a copy from the pool, once no reader has `data` pinned.
    DeletePoolCopy { data: DataId, copy: DataId },
}

/// A multipart upload to the remote. It is recorded before it is created, so that it can be resumed or
/// aborted after a crash.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteUpload {
    /// The data and the [revision](super::ReplicationState::revision) that are being uploaded.
    pub source: (DataId, u32),
    /// The upload's id, once the remote has returned it.
    pub id: Option<String>,
}

/// Why an entry is held up: its last attempt has failed, or it is blocked by an earlier change of its key.
///
/// These rows are sorted by the object's name, so that an entry can find the earlier ones that it must not
/// overtake.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RetryState {
    /// When the first failed attempt ended.
    pub first_failed: UnixMillis,
    pub last_failed: UnixMillis,
    /// How many attempts have failed in a way that concerns this entry alone, and not the whole remote.
    pub strikes: u8,
    /// Whether the entry has a [`RemoteFailure`] too. A tiering entry stays queued even then, unlike one for
    /// replication.
    pub is_failure: bool,
    pub reason: String,
}

/// Work that a remote has refused, or that keeps failing. `penstock remote failures` lists these rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteFailure {
    pub name: ObjectName,
    pub version: Version,
    pub time: UnixMillis,
    pub reason: String,
    /// The entry's [`QueueEntry::via`], so that a delete marker that is retried still stops in a loop.
    pub via: Via,
}

impl RetryState {
    /// The state of an entry that hasn't been attempted, because an earlier one for its key is held up.
    pub fn blocked() -> Self {
        let (now, reason) = (clock::wall(), "an earlier change of its key is held up".into());
        Self { first_failed: now, last_failed: now, strikes: 0, is_failure: false, reason }
    }
}

impl QueueEntry {
    pub fn new(name: &ObjectName, kind: QueueEntryKind, bytes: u64) -> Self {
        Self { name: name.clone(), kind, bytes, upload: None, deferred: None, via: Via::default() }
    }

    pub fn is_replication(&self) -> bool {
        matches!(self.kind, QueueEntryKind::Replicate { .. })
    }

    /// What the entry adds to its remote's counters while it is queued.
    pub fn counters(&self) -> [(RemoteCounter, u64); 2] {
        let kind =
            if self.is_replication() { RemoteCounter::Replications } else { RemoteCounter::TieringEntries };
        [(kind, 1), (RemoteCounter::ReplicationBytes, self.bytes)]
    }
}
