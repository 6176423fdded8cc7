//! Finds one version of a key in a few lookups, however many versions the key has.
//!
//! Each result was read by the last lookup, and nothing is awaited after that. So a caller that pins the
//! version's data at once knows that it has not been freed.

use serde::{Deserialize, Serialize};

use crate::catalog::{Tags, Versioning};
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::schema::{
    DeleteMarker, Head, ObjectName, SequenceNumber, StoredVersion, Version, VersionId, keys,
};
use crate::shard::error::StoreError;
use crate::shard::shard::Shard;

/// One version of an object, as a request names it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct VersionRef {
    pub name: ObjectName,
    /// `None` for the current version.
    pub version: Option<VersionId>,
    /// The version's tags, if the caller's permission depends on them. If they have changed since, the
    /// request fails.
    pub expected_tags: Option<Tags>,
}

impl From<ObjectName> for VersionRef {
    fn from(name: ObjectName) -> Self {
        Self { name, version: None, expected_tags: None }
    }
}

impl VersionRef {
    pub fn check_tags(&self, found: Option<&Head>) -> Result<(), StoreError> {
        match (&self.expected_tags, found) {
            (Some(tags), Some(head)) if *tags != head.attributes.tags => Err(StoreError::Changed),
            _ => Ok(()),
        }
    }

    /// Turns the result of a lookup into a head, or into the error that a client should get.
    pub fn expect_object(&self, found: Option<StoredVersion>) -> Result<Box<Head>, StoreError> {
        match found {
            Some(StoredVersion::Object(head)) => self.check_tags(Some(&head)).map(|()| head),
            Some(StoredVersion::Marker(marker)) => Err(StoreError::DeleteMarker(marker)),
            None if self.version.is_some() => Err(StoreError::NoSuchVersion),
            None => Err(StoreError::NoSuchKey),
        }
    }
}

/// Whether the key's bucket has ever had versioning, so that its versions have history rows.
pub fn has_history(shard: &Shard, name: &ObjectName) -> bool {
    let snapshot = shard.catalog.snapshot();
    snapshot.bucket_with_id(name.bucket).is_some_and(|bucket| bucket.settings.versioning != Versioning::Never)
}

async fn current_head(shard: &Shard, name: &ObjectName) -> Result<Option<Box<Head>>, Fault> {
    shard.get(&keys::head(name.bucket, &name.key)).await
}

/// Finds the key's current version, which may be a delete marker.
pub async fn find_current(shard: &Shard, name: &ObjectName) -> Result<Option<StoredVersion>, Fault> {
    match current_head(shard, name).await? {
        None if has_history(shard, name) => {
            Ok(Box::pin(shard.get::<DeleteMarker>(&keys::marker(name))).await?.map(StoredVersion::Marker))
        }
        head => Ok(head.map(StoredVersion::Object)),
    }
}

/// Finds a version by its id: first where the id says that it is, and then through its alias row.
pub async fn find_version(
    shard: &Shard,
    name: &ObjectName,
    id: VersionId,
) -> Result<Option<StoredVersion>, Fault> {
    let usual = match id.sequence() {
        Some(sequence) => shard.get(&keys::version(name, sequence)).await?,
        // The null version may be an object from before versioning. Its head is read before its alias, since
        // the record that replaces that head also adds the alias.
        None => current_head(shard, name).await?.map(StoredVersion::Object),
    };
    if let Some(found) = usual.filter(|found| found.version().id == id) {
        return Ok(Some(found));
    }
    let mut missed = None;
    while let Some(sequence) = shard.get::<SequenceNumber>(&keys::alias(name, id)).await? {
        match shard.get::<StoredVersion>(&keys::version(name, sequence)).await? {
            Some(found) if found.version().id == id => return Ok(Some(found)),
            _ if missed == Some(sequence) => {
                return Err(Fault::Damaged("the index has lost a version".into()));
            }
            // The version was replaced between the two lookups, so read the alias again.
            _ => missed = Some(sequence),
        }
    }
    Ok(None)
}

pub async fn find_version_or_current(
    shard: &Shard,
    name: &ObjectName,
    id: Option<VersionId>,
) -> Result<Option<StoredVersion>, Fault> {
    match id {
        None => find_current(shard, name).await,
        Some(id) => Box::pin(find_version(shard, name, id)).await,
    }
}

/// Finds the newest version or delete marker that is older than `version`.
pub async fn find_next_older(
    shard: &Shard,
    name: &ObjectName,
    version: Version,
) -> Result<Option<StoredVersion>, Fault> {
    if version.sequence == SequenceNumber::default() {
        return Ok(None);
    }
    let (from, end) = (keys::version(name, version.sequence), keys::versions_of(name.bucket, &name.key));
    let mut older = shard.scan(&after_key(&from), &after_prefix(&end)).await?;
    older.next().await?.map(|(_, value)| row::decode(value)).transpose()
}

/// Finds the object that a request names. A delete marker gives an error.
pub async fn find_head(shard: &Shard, target: &VersionRef) -> Result<Box<Head>, StoreError> {
    target.expect_object(find_version_or_current(shard, &target.name, target.version).await?)
}
