//! What a version's head says of it on remotes. Most heads have none of this.

use serde::{Deserialize, Serialize};

use super::version::{SequenceNumber, Version};
use super::{DataId, Head};
use crate::catalog::RemoteId;
use crate::runtime::clock::UnixMillis;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RemoteState {
    pub pool: Option<PoolCopy>,
    pub replications: Vec<ReplicationState>,
    /// Whether it was written by another grid. It then goes no further.
    pub is_replica: bool,
    pub change_times: ChangeTimes,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PoolCopy {
    pub remote: RemoteId,
    /// Names the object there. A version that goes out again gets another.
    pub id: DataId,
    pub stage: TieringStage,
    /// Whether a chore is queued for it.
    pub is_queued: bool,
    /// When the node has to archive it again, which Azure doesn't do.
    pub restored_until: Option<UnixMillis>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum TieringStage {
    /// The pool may have anything or nothing.
    Sending,
    /// The pool's copy is verified, and readers use the drives'.
    Both,
    /// Readers use the pool's copy. The drives have some of it, on its way out or back.
    Moving,
    /// Only the pool has it.
    PoolOnly,
}

/// A version's way to one remote. Each change to the version is a new edition.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReplicationState {
    pub remote: RemoteId,
    pub is_grid: bool,
    pub revision: u32,
    /// The last edition that changed the metadata, which travels only with the body.
    pub body_revision: u32,
    /// The edition that the remote is known to have.
    pub replicated_revision: Option<u32>,
    /// The id that a mirror gave it.
    pub target_version_id: Option<String>,
    /// If the remote has refused it, the id of the row that has the reason.
    pub failure: Option<DataId>,
}

/// When each was last changed after the write, here or on another grid. The later change wins on both.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ChangeTimes {
    pub tags: Option<UnixMillis>,
    pub retention: Option<UnixMillis>,
    pub legal_hold: Option<UnixMillis>,
    /// Whether a client here has bypassed governance. Only then may the change overrule a retention there.
    pub bypassed_governance: bool,
}

/// A version as its source has it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Replica {
    pub version: Version,
    pub modified: UnixMillis,
    /// The MD5 of the whole, if a single PUT comes in parts.
    pub md5: Option<[u8; 16]>,
}

/// From the best to the worst.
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

    pub fn needs_body(&self) -> bool {
        self.replicated_revision.is_none_or(|edition| edition < self.body_revision)
    }
}

impl RemoteState {
    /// The worst over all its remotes, and whether they are grids.
    pub fn replication_status(&self) -> Option<(ReplicationStatus, bool)> {
        let worst = self.replications.iter().map(|shipment| (shipment.status(), shipment.is_grid)).max();
        if self.is_replica { Some((ReplicationStatus::Replica, true)) } else { worst }
    }
}

impl Head {
    pub fn pool_copy(&self) -> Option<PoolCopy> {
        self.remote_state.as_ref()?.pool
    }

    pub fn replications(&self) -> &[ReplicationState] {
        self.remote_state.as_ref().map_or(&[], |afar| &afar.replications)
    }

    pub fn replication(&self, remote: RemoteId) -> Option<&ReplicationState> {
        self.replications().iter().find(|shipment| shipment.remote == remote)
    }

    pub fn is_replica(&self) -> bool {
        self.remote_state.as_ref().is_some_and(|afar| afar.is_replica)
    }

    pub fn remote_state_mut(&mut self) -> &mut RemoteState {
        self.remote_state.get_or_insert_default()
    }

    pub fn set_pool_copy(&mut self, copy: Option<PoolCopy>) {
        self.summary.is_in_pool = copy.is_some_and(|copy| copy.stage != TieringStage::Sending);
        self.remote_state_mut().pool = copy;
    }
}

/// As it travels in a header.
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
        // Place 0 is that of an object from before versioning.
        let has_a_place = version.sequence.0 >= 1000 || version == Version::default();
        (has_a_place && words.next().is_none()).then_some(Self { version, modified, md5 })
    }
}
