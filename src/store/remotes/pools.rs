//! Whether a version in a cloud pool can be read, and restoring one that can't.
//!
//! The pool is asked each time, since its own lifecycle rules may archive an object at any time.

use std::rc::Rc;

use crate::catalog::lifecycle::days_after;
use crate::drive::Fault;
use crate::remote::{ArchiveState, Error, RemoteClient, Response, RestoreTier};
use crate::runtime::clock;
use crate::store::shard::pooling::IsLost;
use crate::store::{
    DataId, Head, MetadataUpdate, ObjectName, PoolCopy, Store, StoreError, TieringStage, VersionRef,
};

const KEY_PREFIX: &str = "penstock-";

pub(super) fn pool_fault(link: &RemoteClient, error: Error) -> Fault {
    match error {
        Error::Local(fault) => fault,
        _ if error.is_archived() => Fault::Archived,
        _ if error.is_not_found() => lost_by(link),
        _ => unusable(link, &error),
    }
}

fn lost_by(link: &RemoteClient) -> Fault {
    Fault::Damaged(format!("the cloud pool {:?} has lost the object", link.remote().name))
}

fn unusable(link: &RemoteClient, error: &Error) -> Fault {
    Fault::Pool(format!("the cloud pool {:?}: {error}", link.remote().name))
}

/// Whether a node, this or another, could have given a pool's copy that key. Nodes can share a pool.
pub fn is_pool_key(key: &str) -> bool {
    let node = key.strip_prefix(KEY_PREFIX).and_then(|rest| rest.split_once('/'));
    node.is_some_and(|(node, _)| node.len() == 32 && hex::check_raw(node))
}

impl Store {
    /// The key of a copy in its pool. No tenant's text is in it.
    pub fn pool_key(&self, copy: DataId) -> String {
        format!(
            "{KEY_PREFIX}{}/{}",
            hex::encode(self.drives.view().config.node_id),
            hex::encode(copy.to_bytes())
        )
    }

    pub(super) fn pool_link(&self, copy: PoolCopy) -> Result<Rc<RemoteClient>, Fault> {
        self.links.get(copy.remote).map_err(|error| Fault::Pool(error.to_string()))
    }

    /// The copy that a reader depends on, if the drives have none.
    pub async fn needed_pool_copy(&self, head: &Head) -> Result<Option<PoolCopy>, Fault> {
        let Some(copy) = head.pool_copy() else { return Ok(None) };
        let is_needed = match copy.stage {
            TieringStage::Sending => false,
            TieringStage::Both => self.ask(head.segment.data.shard(), IsLost(head.clone())).await?,
            TieringStage::Moving | TieringStage::PoolOnly => true,
        };
        Ok(is_needed.then_some(copy))
    }

    async fn look_at(&self, link: &RemoteClient, copy: PoolCopy) -> Result<(Response, ArchiveState), Fault> {
        let seen = link.head(&self.pool_key(copy.id), None).await.map_err(|error| pool_fault(link, error))?;
        let seen = seen.ok_or_else(|| lost_by(link))?;
        let readiness = match (seen.archive_state(), copy.restored_until) {
            (ArchiveState::Readable, Some(until)) => ArchiveState::Restored(until),
            (readiness, _) => readiness,
        };
        Ok((seen, readiness))
    }

    /// It may be dropped before its end.
    pub async fn readiness(&self, copy: PoolCopy) -> Result<ArchiveState, Fault> {
        Ok(self.look_at(&*self.pool_link(copy)?, copy).await?.1)
    }

    /// Makes the version readable for so many days from now, unless it is being restored. It gives how it was before.
    pub async fn restore(
        &self,
        name: &ObjectName,
        head: &Head,
        copy: PoolCopy,
        (days, tier): (u32, RestoreTier),
    ) -> Result<ArchiveState, StoreError> {
        let link = self.pool_link(copy)?;
        let (seen, before) = self.look_at(&link, copy).await?;
        if matches!(before, ArchiveState::Readable | ArchiveState::Restoring) {
            return Ok(before);
        } else if !seen.supports_restore_tier(tier) {
            return Err(StoreError::NoSuchRestoreTier);
        }
        // First, so that no crash leaves it in the dearer tier for good.
        if link.is_azure() {
            let which = VersionRef { version: Some(head.version.id), ..name.clone().into() };
            self.update_metadata(
                which,
                MetadataUpdate::Restored { copy: copy.id, until: days_after(clock::wall(), days) },
            )
            .await?;
        }
        if before == ArchiveState::Archived || !link.is_azure() {
            let restored = link.restore(&self.pool_key(copy.id), &seen, days, tier).await;
            restored.map_err(|error| unusable(&link, &error))?;
        }
        Ok(before)
    }
}
