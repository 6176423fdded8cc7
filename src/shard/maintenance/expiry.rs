//! Ends a version that a background job has judged, unless it has changed since.

use super::scan_item::ScanItem;
use crate::schema::{ObjectName, StoredVersion};
use crate::shard::Shard;
use crate::shard::error::StoreError;
use crate::shard::objects::ListedVersion;
use crate::shard::planner::VersionInfo;

/// How a version stood among its key's when it was judged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExpiryKind {
    /// It is treated as a client's delete without a version would treat it.
    Current,
    Noncurrent,
    /// A delete marker that hides nothing.
    LoneMarker,
}

impl Shard {
    pub async fn expire(
        &self,
        name: &ObjectName,
        seen: &ListedVersion,
        kind: ExpiryKind,
    ) -> Result<(), StoreError> {
        let mut transaction = self.chain(name).await?;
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

    /// Deletes a version if the policy still says so. One that is current is hidden, and then judged again.
    pub async fn expire_by_rule(&self, item: &ScanItem) -> Result<(), StoreError> {
        self.hide_or_remove(item).await?;
        if let Some(hidden) = self.holding(&item.name, item.owner).await? {
            match self.hide_or_remove(&hidden).await {
                Err(StoreError::Changed) => {}
                removed => removed?,
            }
        }
        self.remove_lone_marker(&item.name).await
    }

    async fn hide_or_remove(&self, item: &ScanItem) -> Result<(), StoreError> {
        let seen = item.version().ok_or(StoreError::Changed)?;
        let (version, mut transaction) = (seen.head.version, self.chain(&item.name).await?);
        let stored = transaction.find(Some(version.id)).await?.ok_or(StoreError::Changed)?;
        let head =
            stored.object().filter(|head| head.segment.data == item.data).ok_or(StoreError::Changed)?;
        let decision = self.planner.evaluate(&*self.planner.policy()?, VersionInfo { head, ..seen })?;
        if !decision.deletes || transaction.is_current(version) != seen.superseded.is_none() {
            return Err(StoreError::Changed);
        }
        if seen.superseded.is_some() {
            transaction.remove(&stored, false).await?;
        } else if transaction.delete_current_sparing_null().await?.is_some() {
            // In case of a crash, or of another rule for noncurrent versions.
            self.ask_for_review(&mut transaction.change, &item.name, item.owner);
        }
        transaction.commit().await
    }

    /// No later pass would remove it, since the policy's rules are for objects.
    async fn remove_lone_marker(&self, name: &ObjectName) -> Result<(), StoreError> {
        let mut transaction = self.chain(name).await?;
        if let Some(marker @ StoredVersion::Marker(_)) = transaction.current.clone()
            && transaction.next_older(marker.version()).await?.is_none()
        {
            transaction.remove(&marker, false).await?;
        }
        transaction.commit().await
    }
}
