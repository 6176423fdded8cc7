//! The row that describes one version of an object.

use serde::{Deserialize, Serialize};

use super::attributes::Attributes;
use super::ids::DataId;
use super::object_summary::{ObjectChecksum, Summary};
use super::remotes::{Origins, PoolCopy, RemoteState, ReplicationState, TieringStage, Via};
use super::segment::Segment;
use super::version::{DeleteMarker, Version};
use crate::catalog::RemoteId;
use crate::runtime::clock::UnixMillis;

/// One version of an object. The current version's is in the key's head row, and in a bucket with versioning
/// each version's is in the key's history as well.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Head {
    pub summary: Summary,
    pub version: Version,
    pub attributes: Attributes,
    pub checksum: Option<ObjectChecksum>,
    /// When the version was last read, to within an hour. It is updated only while the bucket records access
    /// times.
    pub accessed: Option<UnixMillis>,
    /// When the data was written, if a copy of the object onto itself has changed `summary.modified` since.
    pub ingested: Option<UnixMillis>,
    /// `None` unless replication or tiering has been involved.
    pub remote_state: Option<Box<RemoteState>>,
    pub segment: Segment,
    /// `None` unless another node has sent the version or its tags here, using this node as an S3 target or a
    /// cloud pool.
    pub origins: Option<Box<Origins>>,
}

impl Head {
    pub fn data(&self) -> DataId {
        self.segment.data
    }

    pub fn pool_copy(&self) -> Option<PoolCopy> {
        self.remote_state.as_ref()?.pool
    }

    pub fn replications(&self) -> &[ReplicationState] {
        self.remote_state.as_ref().map_or(&[], |state| &state.replications)
    }

    pub fn replication(&self, remote: RemoteId) -> Option<&ReplicationState> {
        self.replications().iter().find(|replication| replication.remote == remote)
    }

    pub fn is_replica(&self) -> bool {
        self.remote_state.as_ref().is_some_and(|state| state.is_replica)
    }

    pub fn remote_state_mut(&mut self) -> &mut RemoteState {
        self.remote_state.get_or_insert_default()
    }

    /// Also keeps [`Summary::is_in_pool`] up to date.
    pub fn set_pool_copy(&mut self, copy: Option<PoolCopy>) {
        self.summary.is_in_pool = copy.is_some_and(|copy| copy.stage != TieringStage::Sending);
        self.remote_state_mut().pool = copy;
    }

    pub fn origins(&self) -> Origins {
        self.origins.as_deref().cloned().unwrap_or_default()
    }

    pub fn set_tags_origin(&mut self, via: &Via) {
        if self.origins.is_some() || !via.0.is_empty() {
            self.origins.get_or_insert_default().tags = via.clone();
        }
    }
}

/// A row of a key's history: a delete marker or a version of the object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum StoredVersion {
    Marker(DeleteMarker),
    /// A head is large. It is boxed here and on its way to a request, since every future that it passes
    /// through would otherwise copy it several times.
    Object(Box<Head>),
}

impl StoredVersion {
    pub fn version(&self) -> Version {
        match self {
            Self::Marker(marker) => marker.version,
            Self::Object(head) => head.version,
        }
    }

    pub fn modified(&self) -> UnixMillis {
        match self {
            Self::Marker(marker) => marker.modified,
            Self::Object(head) => head.summary.modified,
        }
    }

    pub fn object(&self) -> Option<&Head> {
        if let Self::Object(head) = self { Some(head) } else { None }
    }
}
