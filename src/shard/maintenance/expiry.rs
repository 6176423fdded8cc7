//! Deletes versions by lifecycle rule or by placement rule.
//!
//! A job chooses a version without a lock. So each function here locks the key, and fails with
//! [`StoreError::Changed`] if the version is no longer as the job saw it.

use super::scan_item::{ScanItem, load_item};
use crate::schema::{ObjectName, StoredVersion};
use crate::shard::error::StoreError;
use crate::shard::objects::{ListedVersion, VersionTransaction, queue_for_ilm};
use crate::shard::placement_planner::VersionInfo;
use crate::shard::shard::Shard;

/// What a version was among its key's versions when a lifecycle rule chose it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExpiryKind {
    /// The current version. It is deleted as by a client's DELETE without a version id.
    Current,
    Noncurrent,
    /// A delete marker that is the key's only version.
    LoneMarker,
}

/// Expires a version that a lifecycle rule has chosen from a listing. `seen` must have been listed with its
/// tags.
pub async fn expire_listed(
    shard: &Shard,
    name: &ObjectName,
    seen: &ListedVersion,
    kind: ExpiryKind,
) -> Result<(), StoreError> {
    let mut transaction = VersionTransaction::begin(shard, name).await?;
    let stored = transaction.find(Some(seen.version.id)).await?.filter(|stored| {
        stored.version() == seen.version
            && stored.object().map(|head| head.summary) == seen.object
            && stored.object().is_none_or(|head| head.attributes.tags == seen.tags)
            && transaction.is_current(seen.version) == (kind != ExpiryKind::Noncurrent)
    });
    let stored = stored.ok_or(StoreError::Changed)?;
    match kind {
        ExpiryKind::Current => drop(transaction.delete_current().await?),
        ExpiryKind::LoneMarker if transaction.next_older(seen.version).await?.is_some() => {
            return Err(StoreError::Changed);
        }
        ExpiryKind::LoneMarker | ExpiryKind::Noncurrent => transaction.remove(&stored, false).await?,
    }
    transaction.commit().await
}

/// Deletes a version if the placement policy still says so. In a versioned bucket, a current version first
/// gets a delete marker, and is then evaluated again as a noncurrent one.
pub async fn expire_by_rule(shard: &Shard, item: &ScanItem) -> Result<(), StoreError> {
    expire_once(shard, item).await?;
    if let Some(hidden) = load_item(shard, &item.name, item.owner).await? {
        match expire_once(shard, &hidden).await {
            Err(StoreError::Changed) => {}
            removed => removed?,
        }
    }
    remove_lone_marker(shard, &item.name).await
}

async fn expire_once(shard: &Shard, item: &ScanItem) -> Result<(), StoreError> {
    let seen = item.version().ok_or(StoreError::Changed)?;
    let (version, mut transaction) = (seen.head.version, VersionTransaction::begin(shard, &item.name).await?);
    let stored = transaction.find(Some(version.id)).await?.ok_or(StoreError::Changed)?;
    let head = stored.object().filter(|head| head.segment.data == item.data).ok_or(StoreError::Changed)?;
    let decision = shard.planner.evaluate(&*shard.planner.policy()?, VersionInfo { head, ..seen })?;
    if !decision.deletes || transaction.is_current(version) != seen.superseded.is_none() {
        return Err(StoreError::Changed);
    }
    if seen.superseded.is_some() {
        transaction.remove(&stored, false).await?;
    } else if transaction.delete_current_sparing_null().await?.is_some() {
        // The version is noncurrent now. Queue it in case the node crashes before it is removed, or another
        // rule applies to it.
        queue_for_ilm(shard, &mut transaction.change, &item.name, item.owner);
    }
    transaction.commit().await
}

/// Removes a delete marker that is the key's only version. No later pass would, since placement rules apply
/// only to objects.
async fn remove_lone_marker(shard: &Shard, name: &ObjectName) -> Result<(), StoreError> {
    let mut transaction = VersionTransaction::begin(shard, name).await?;
    if let Some(marker @ StoredVersion::Marker(_)) = transaction.current.clone()
        && transaction.next_older(marker.version()).await?.is_none()
    {
        transaction.remove(&marker, false).await?;
    }
    transaction.commit().await
}
