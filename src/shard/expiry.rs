//! Ends a version that a background job has judged, unless it has changed since.

use super::Shard;
use super::error::StoreError;
use super::holding::ScanItem;
use super::listing::ListedVersion;
use super::placing::VersionInfo;
use crate::schema::{ObjectName, StoredVersion};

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
        standing: ExpiryKind,
    ) -> Result<(), StoreError> {
        let mut chain = self.chain(name).await?;
        let stored = chain.find(Some(seen.version.id)).await?.filter(|stored| {
            stored.version() == seen.version
                && stored.object().map(|head| head.summary) == seen.object
                && stored.object().is_none_or(|head| head.attributes.tags == seen.tags)
                && chain.is_current(seen.version) == (standing != ExpiryKind::Noncurrent)
        });
        let stored = stored.ok_or(StoreError::Changed)?;
        match standing {
            ExpiryKind::Current => drop(chain.hide().await?),
            ExpiryKind::LoneMarker if chain.next_older(seen.version).await?.is_some() => {
                return Err(StoreError::Changed);
            }
            ExpiryKind::LoneMarker | ExpiryKind::Noncurrent => chain.remove(&stored, false).await?,
        }
        chain.commit().await
    }

    /// Deletes a version if the policy still says so. One that is current is hidden, and then judged again.
    pub async fn expire_by_rule(&self, holding: &ScanItem) -> Result<(), StoreError> {
        self.hide_or_remove(holding).await?;
        if let Some(hidden) = self.holding(&holding.name, holding.owner).await? {
            match self.hide_or_remove(&hidden).await {
                Err(StoreError::Changed) => {}
                removed => removed?,
            }
        }
        self.remove_lone_marker(&holding.name).await
    }

    async fn hide_or_remove(&self, holding: &ScanItem) -> Result<(), StoreError> {
        let seen = holding.version().ok_or(StoreError::Changed)?;
        let (version, mut chain) = (seen.head.version, self.chain(&holding.name).await?);
        let stored = chain.find(Some(version.id)).await?.ok_or(StoreError::Changed)?;
        let head =
            stored.object().filter(|head| head.segment.data == holding.data).ok_or(StoreError::Changed)?;
        let verdict = self.planner.evaluate(&*self.planner.policy()?, VersionInfo { head, ..seen })?;
        if !verdict.deletes || chain.is_current(version) != seen.superseded.is_none() {
            return Err(StoreError::Changed);
        }
        if seen.superseded.is_some() {
            chain.remove(&stored, false).await?;
        } else if chain.hide_only_the_current().await?.is_some() {
            // In case of a crash, or of another rule for noncurrent versions.
            self.ask_for_review(&mut chain.change, &holding.name, holding.owner);
        }
        chain.commit().await
    }

    /// No later pass would remove it, since the policy's rules are for objects.
    async fn remove_lone_marker(&self, name: &ObjectName) -> Result<(), StoreError> {
        let mut chain = self.chain(name).await?;
        if let Some(marker @ StoredVersion::Marker(_)) = chain.current.clone()
            && chain.next_older(marker.version()).await?.is_none()
        {
            chain.remove(&marker, false).await?;
        }
        chain.commit().await
    }
}
