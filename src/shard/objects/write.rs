//! The commands of a PUT and a DELETE.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::body::{Content, prepare_body};
use super::lookup::VersionRef;
use super::preconditions::Preconditions;
use super::transaction::VersionTransaction;
use crate::digest::Checksum;
use crate::schema::{
    Attributes, Head, ObjectChecksum, ObjectName, Origins, StoredVersion, Summary, Version, VersionId,
};
use crate::shard::error::StoreError;
use crate::shard::shard::{Shard, ShardCommand};

/// Everything about an object that is being written, except its body.
#[derive(Clone, Serialize, Deserialize)]
pub struct NewObject {
    pub name: ObjectName,
    pub attributes: Attributes,
    pub checksum: Option<Checksum>,
    pub preconditions: Preconditions,
    /// The version's id, if the client had to be told it before the commit. Only for a bucket that has had
    /// versioning enabled.
    pub reserved_version: Option<VersionId>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Written {
    pub summary: Summary,
    pub version: VersionId,
}

/// Commits a received body as the key's new version.
#[derive(Serialize, Deserialize)]
pub struct Put {
    pub object: Box<NewObject>,
    pub content: Box<Content>,
}

impl ShardCommand for Put {
    type Output = Result<Written, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let prepared = prepare_body(shard, self.content).await?;
        let NewObject { name, attributes, checksum, preconditions, reserved_version: reserved } =
            *self.object;
        let mut transaction = VersionTransaction::begin(shard, &name).await?;
        let summary = prepared.summary();
        let head = Box::new(Head {
            summary,
            version: Version::default(),
            attributes,
            checksum: checksum.map(|value| ObjectChecksum { value, composite: false }),
            accessed: None,
            ingested: None,
            remote_state: None,
            segment: prepared.segment,
            origins: Origins::for_write(&preconditions.via),
        });
        if let Some(replica) = &preconditions.replica
            && Box::pin(transaction.has_replica(replica, Some(&head))).await?
        {
            return Ok(Written { summary, version: replica.version.id });
        }
        preconditions.check_versioning(transaction.versioning())?;
        preconditions.check(transaction.current_object())?;
        (transaction.change, transaction.written_as) = (prepared.change, prepared.written_as);
        let version = match &preconditions.replica {
            Some(replica) => {
                Box::pin(transaction.add_replica(replica, Some(head))).await.map(|()| replica.version)?
            }
            None => transaction.add_object(head, reserved).await?,
        };
        transaction.commit().await.map(|()| Written { summary, version: version.id })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Deleted {
    /// The delete marker that was added or removed.
    pub marker: Option<VersionId>,
}

/// Removes the version that `target` names. If it names none, this deletes the current object, which in a
/// versioned bucket adds a delete marker.
#[derive(Serialize, Deserialize)]
pub struct Delete {
    pub target: VersionRef,
    pub preconditions: Preconditions,
}

impl ShardCommand for Delete {
    type Output = Result<Deleted, StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let Self { target, preconditions } = self;
        let mut transaction = VersionTransaction::begin(shard, &target.name).await?;
        let found = transaction.find(target.version).await?;
        let object = found.as_ref().and_then(StoredVersion::object);
        target.check_tags(object)?;
        preconditions.check_versioning(transaction.versioning())?;
        match preconditions.check(object) {
            Err(StoreError::NoSuchKey) if found.is_some() => return Err(StoreError::IfMatchFailed),
            checked => checked?,
        }
        let marker = match (target.version, &found) {
            (None, _) if let Some(replica) = &preconditions.replica => {
                if !Box::pin(transaction.has_replica(replica, None)).await? {
                    shard.index.ensure_can_grow().await?;
                    Box::pin(transaction.add_replica(replica, None)).await?;
                }
                Some(replica.version.id)
            }
            (None, _) => transaction
                .delete_current()
                .await?
                .inspect(|&marker| transaction.replicate_marker(marker, &preconditions.via))
                .map(|marker| marker.id),
            (Some(_), None) => None,
            (Some(id), Some(stored)) => {
                transaction.remove(stored, preconditions.bypass_governance).await?;
                object.is_none().then_some(id)
            }
        };
        // A head may have 36 KiB of metadata, and thousands of deletes may be waiting for their commit.
        drop(found);
        transaction.commit().await.map(|()| Deleted { marker })
    }
}
