//! Whether a version in a cloud pool can be read, and restoring one that can't.
//!
//! The pool is asked each time, since its own lifecycle rules may archive an object at any time.

use std::rc::Rc;

use crate::catalog::BucketId;
use crate::catalog::lifecycle::days_after;
use crate::device::Fault;
use crate::digest::Sha256;
use crate::remote::{ArchiveState, RemoteClient, Response, RestoreTier};
use crate::runtime::clock;
use crate::schema::{BLOCK, DataId, Head, Hop, ObjectName, PoolCopy, TieringStage};
use crate::shard::StoreError;
use crate::shard::maintenance::IsLocalCopyLost;
use crate::shard::objects::{MetadataUpdate, VersionRef};
use crate::shard::outbox::{PoolReader, lost_object_fault, pool_fault, unusable_pool_fault};
use crate::store::Store;

const KEY_PREFIX: &str = "penstock-";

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
        self.remote_clients.get(copy.remote).map_err(|error| Fault::Pool(error.to_string()))
    }

    /// The copy that a reader depends on, if the drives have none.
    pub async fn needed_pool_copy(&self, head: &Head) -> Result<Option<PoolCopy>, Fault> {
        let Some(copy) = head.pool_copy() else { return Ok(None) };
        let is_needed = match copy.stage {
            TieringStage::Sending => false,
            TieringStage::Both => self.ask(head.segment.data.shard(), IsLocalCopyLost(head.clone())).await?,
            TieringStage::Moving | TieringStage::PoolOnly => true,
        };
        Ok(is_needed.then_some(copy))
    }

    async fn look_at(
        &self,
        client: &RemoteClient,
        copy: PoolCopy,
    ) -> Result<(Response, ArchiveState), Fault> {
        let seen =
            client.head(&self.pool_key(copy.id), None).await.map_err(|error| pool_fault(client, error))?;
        let seen = seen.ok_or_else(|| lost_object_fault(client))?;
        let state = match (seen.archive_state(), copy.restored_until) {
            (ArchiveState::Readable, Some(until)) => ArchiveState::Restored(until),
            (state, _) => state,
        };
        Ok((seen, state))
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
        let client = self.pool_link(copy)?;
        let (seen, before) = self.look_at(&client, copy).await?;
        if matches!(before, ArchiveState::Readable | ArchiveState::Restoring) {
            return Ok(before);
        } else if !seen.supports_restore_tier(tier) {
            return Err(StoreError::NoSuchRestoreTier);
        }
        // First, so that no crash leaves it in the dearer tier for good.
        if client.is_azure() {
            let target = VersionRef { version: Some(head.version.id), ..name.clone().into() };
            self.update_metadata(
                target,
                MetadataUpdate::Restored { copy: copy.id, until: days_after(clock::wall(), days) },
            )
            .await?;
        }
        if before == ArchiveState::Archived || !client.is_azure() {
            let restored = client.restore(&self.pool_key(copy.id), &seen, days, tier).await;
            restored.map_err(|error| unusable_pool_fault(&client, &error))?;
        }
        Ok(before)
    }
}

impl Store {
    pub fn hop(&self, bucket: BucketId) -> Hop {
        let config = &self.drives.view().config;
        let digest = Sha256::of(&[&config.node_id[..], &config.salt, &bucket.0.to_be_bytes()].concat());
        Hop(*digest.first_chunk().expect("a SHA-256 has 32 bytes"))
    }
}

impl Store {
    pub fn pool_reader(&self, copy: PoolCopy) -> Result<PoolReader, StoreError> {
        let (client, key) = (self.pool_link(copy)?, self.pool_key(copy.id));
        let memory = self.borrow_transfer_memory(MEMORY, LEFT_TO_OTHERS).ok_or(StoreError::Busy)?;
        Ok(PoolReader::new(client, key, memory))
    }
}

/// The connection's buffers, and a block.
const MEMORY: usize = 4 * BLOCK;

/// In eighths of the memory for transfers: what those that wait for a pool must leave to the others.
const LEFT_TO_OTHERS: usize = 4;
