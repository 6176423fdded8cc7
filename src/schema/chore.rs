//! Work that involves a remote. Each shard has a queue of it for each remote, in its index.
//!
//! A chore is a row in the record of the change that calls for it, so no crash can lose it.

use serde::{Deserialize, Serialize};

use super::tally::RemoteCounter;
use super::version::{Version, VersionId};
use super::via::Via;
use super::{DataId, ObjectName};
use crate::runtime::clock::{self, UnixMillis};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct QueueEntry {
    pub name: ObjectName,
    pub kind: QueueEntryKind,
    /// How much of an object it has to send, for the operator's backlog.
    pub bytes: u64,
    pub upload: Option<RemoteUpload>,
    /// Once it has been tried: how often it has waited for a reader or an archive, and when it is due again.
    pub deferred: Option<(u8, UnixMillis)>,
    /// Where a marker has come from. An object has that in its head.
    pub via: Via,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum QueueEntryKind {
    /// Bring the remote up to date with a version or a marker.
    Replicate {
        version: Version,
        /// Whether the remote may have it already.
        may_exist: bool,
        /// Whether it was noncurrent, so that a mirror may have a newer one.
        is_noncurrent: bool,
    },
    /// Bring a pool's copy, and the drives', to what the policy says.
    Tier { version: VersionId, copy: DataId },
    /// Erase a pool's copy, once nobody reads the data.
    DeletePoolCopy { data: DataId, copy: DataId },
}

/// An upload in parts, noted before the remote hears of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteUpload {
    /// The data and the edition that it is of.
    pub source: (DataId, u32),
    /// Once the remote has given it.
    pub id: Option<String>,
}

/// Why a chore is held up: its last attempt has failed, or it waits for an earlier change of its key.
///
/// The rows are sorted by the object's name, so that a change finds the earlier ones that it must not pass.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RetryState {
    /// The end of the first attempt that failed, and of the last.
    pub first_failed: UnixMillis,
    pub last_failed: UnixMillis,
    /// How many of them failed in a way that concerns this chore alone.
    pub strikes: u8,
    /// Whether the chore has a [`RemoteFailure`] too. Unlike a shipment, a pool's chore stays queued even then.
    pub is_failure: bool,
    pub reason: String,
}

/// Work that a remote has refused, or at which it keeps failing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteFailure {
    pub name: ObjectName,
    pub version: Version,
    pub time: UnixMillis,
    pub reason: String,
    /// Its chore's, so that a marker that is tried again still stops in a loop.
    pub via: Via,
}

impl RetryState {
    pub fn blocked() -> Self {
        let (now, reason) = (clock::wall(), "an earlier change of its key is held up".into());
        Self { first_failed: now, last_failed: now, strikes: 0, is_failure: false, reason }
    }
}

impl QueueEntry {
    pub fn new(name: &ObjectName, duty: QueueEntryKind, bytes: u64) -> Self {
        Self { name: name.clone(), kind: duty, bytes, upload: None, deferred: None, via: Via::default() }
    }

    pub fn is_replication(&self) -> bool {
        matches!(self.kind, QueueEntryKind::Replicate { .. })
    }

    pub fn counters(&self) -> [(RemoteCounter, u64); 2] {
        let kind =
            if self.is_replication() { RemoteCounter::Replications } else { RemoteCounter::TieringEntries };
        [(kind, 1), (RemoteCounter::ReplicationBytes, self.bytes)]
    }
}
