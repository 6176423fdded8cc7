//! Where a version stands on remotes: its replication to each, and its copy in a cloud pool.

use serde::{Deserialize, Serialize};

use crate::catalog::RemoteId;
use crate::runtime::clock::UnixMillis;
use crate::schema::ids::DataId;
use crate::schema::version::{SequenceNumber, Version};

/// The part of a head that concerns remotes. Most heads have none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RemoteState {
    pub pool: Option<PoolCopy>,
    pub replications: Vec<ReplicationState>,
    /// Whether another grid has replicated the version to this one. A replica's body is not replicated
    /// further.
    pub is_replica: bool,
    pub change_times: ChangeTimes,
}

/// A version's copy in a cloud pool.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PoolCopy {
    pub remote: RemoteId,
    /// Names the object in the pool. A version that is recalled and later tiered again gets a new id.
    pub id: DataId,
    pub stage: TieringStage,
    /// Whether the outbox has a tiering entry for this copy.
    pub is_queued: bool,
    /// When a restore from Azure's archive ends. The node then has to archive the copy again, since Azure
    /// doesn't.
    pub restored_until: Option<UnixMillis>,
}

/// How far a version has moved to its cloud pool. Each stage is recorded before any work relies on it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum TieringStage {
    /// The copy is being uploaded, so the pool may have anything or nothing.
    Sending,
    /// The pool's copy is verified, and readers use the one on the drives.
    Both,
    /// Readers use the pool's copy. The one on the drives may be partial, because it is being freed or
    /// recalled.
    Moving,
    /// Only the pool has the data.
    PoolOnly,
}

/// The replication of one version to one remote.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReplicationState {
    pub remote: RemoteId,
    /// Whether this is cross-grid replication, and not to an S3 target.
    pub is_grid: bool,
    /// Counts the changes to the version's stored headers, tags and lock.
    pub revision: u32,
    /// The last revision that changed the stored headers, which can only be sent together with the body.
    pub body_revision: u32,
    /// The revision that the remote is known to have.
    pub replicated_revision: Option<u32>,
    /// The version id that an S3 target has given its copy.
    pub target_version_id: Option<String>,
    /// If replication has failed, the id of the [`RemoteFailure`](super::RemoteFailure) row that has the
    /// reason.
    pub failure: Option<DataId>,
}

/// When the tags, the retention and the legal hold were last changed after the write, here or on another
/// grid. The later change wins on both grids.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ChangeTimes {
    pub tags: Option<UnixMillis>,
    pub retention: Option<UnixMillis>,
    pub legal_hold: Option<UnixMillis>,
    /// Whether a client on this grid has bypassed governance. Only then may the change overrule a retention
    /// on the other grid.
    pub bypassed_governance: bool,
}

/// What a grid needs in order to store a version as its source has it. It travels in a header of the write.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Replica {
    pub version: Version,
    pub modified: UnixMillis,
    /// The MD5 of the whole object, if it was written by a single PUT but is sent in parts.
    pub md5: Option<[u8; 16]>,
}

/// The variants are ordered from the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReplicationStatus {
    Replica,
    Completed,
    Pending,
    Failed,
}

impl ReplicationState {
    pub fn status(&self) -> ReplicationStatus {
        match self.failure {
            Some(_) => ReplicationStatus::Failed,
            None if self.replicated_revision == Some(self.revision) => ReplicationStatus::Completed,
            None => ReplicationStatus::Pending,
        }
    }

    /// Whether the remote lacks the body, or has it with outdated headers.
    pub fn needs_body(&self) -> bool {
        self.replicated_revision.is_none_or(|revision| revision < self.body_revision)
    }
}

impl RemoteState {
    /// The worst status among the version's remotes, and whether that is of cross-grid replication.
    pub fn replication_status(&self) -> Option<(ReplicationStatus, bool)> {
        let worst =
            self.replications.iter().map(|replication| (replication.status(), replication.is_grid)).max();
        if self.is_replica { Some((ReplicationStatus::Replica, true)) } else { worst }
    }
}

/// The header's value, which [`Replica::parse`] reads.
impl std::fmt::Display for Replica {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} {} {}", self.version.id, self.version.sequence.0, self.modified.0)?;
        self.md5.iter().try_for_each(|md5| write!(out, " {}", hex::encode(md5)))
    }
}

impl Replica {
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split(' ');
        let version = Version {
            id: words.next()?.parse().ok()?,
            sequence: SequenceNumber(words.next()?.parse().ok()?),
        };
        let modified = UnixMillis(words.next()?.parse().ok()?);
        let md5 = words.next().map(hex::decode_to_array).transpose().ok()?;
        // Sequence number 0 is reserved for an object from before versioning. Any other is a time in
        // microseconds, and must be well clear of 0, since a replica's number may be moved to a free one
        // nearby.
        let is_valid = version.sequence.0 >= 1000 || version == Version::default();
        (is_valid && words.next().is_none()).then_some(Self { version, modified, md5 })
    }
}
