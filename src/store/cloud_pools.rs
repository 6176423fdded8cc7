//! Whether a version in a cloud pool can be read, and restoring one that can't.
//!
//! The pool is asked each time, since its own lifecycle rules may archive an object at any time.

use std::rc::Rc;

use super::context::StoreContext;
use crate::catalog::lifecycle::days_after;
use crate::device::Fault;
use crate::remote::{ArchiveState, RemoteClient, Response, RestoreTier};
use crate::runtime::clock;
use crate::schema::{BLOCK, DataId, Head, ObjectName, PoolCopy, TieringStage};
use crate::shard::StoreError;
use crate::shard::maintenance::IsLocalCopyLost;
use crate::shard::objects::{MetadataUpdate, UpdateMetadata, VersionRef};
use crate::shard::outbox::{PoolReader, lost_object_fault, pool_fault, unusable_pool_fault};

const KEY_PREFIX: &str = "penstock-";
/// The connection's buffers, and a block.
const READER_MEMORY: usize = 4 * BLOCK;
/// In eighths of the memory for transfers: what those that wait for a pool must leave to the others.
const EIGHTHS_LEFT_FREE: usize = 4;

/// Whether a node, this or another, could have given a pool's copy that key. Nodes can share a pool.
pub fn is_pool_key(key: &str) -> bool {
    let node = key.strip_prefix(KEY_PREFIX).and_then(|rest| rest.split_once('/'));
    node.is_some_and(|(node, _)| node.len() == 32 && hex::check_raw(node))
}

/// Access to the copies that versions have in cloud pools.
#[derive(Clone, Copy)]
pub struct CloudPools<'a> {
    pub(super) context: &'a StoreContext,
}

impl CloudPools<'_> {
    /// The key of a copy in its pool. No tenant's text is in it.
    pub fn key(self, copy: DataId) -> String {
        format!(
            "{KEY_PREFIX}{}/{}",
            hex::encode(self.context.drives.view().config.node_id),
            hex::encode(copy.to_bytes())
        )
    }

    fn client(self, copy: PoolCopy) -> Result<Rc<RemoteClient>, Fault> {
        self.context.remote_clients.get(copy.remote).map_err(|error| Fault::Pool(error.to_string()))
    }

    /// The copy that a reader depends on, if the drives have none.
    pub async fn needed_copy(self, head: &Head) -> Result<Option<PoolCopy>, Fault> {
        let Some(copy) = head.pool_copy() else { return Ok(None) };
        let is_needed = match copy.stage {
            TieringStage::Sending => false,
            TieringStage::Both => {
                self.context.router.call(head.segment.data.shard(), IsLocalCopyLost(head.clone())).await?
            }
            TieringStage::Moving | TieringStage::PoolOnly => true,
        };
        Ok(is_needed.then_some(copy))
    }

    async fn head(self, client: &RemoteClient, copy: PoolCopy) -> Result<(Response, ArchiveState), Fault> {
        let response =
            client.head(&self.key(copy.id), None).await.map_err(|error| pool_fault(client, error))?;
        let response = response.ok_or_else(|| lost_object_fault(client))?;
        let state = match (response.archive_state(), copy.restored_until) {
            (ArchiveState::Readable, Some(until)) => ArchiveState::Restored(until),
            (state, _) => state,
        };
        Ok((response, state))
    }

    /// It may be dropped before its end.
    pub async fn archive_state(self, copy: PoolCopy) -> Result<ArchiveState, Fault> {
        Ok(self.head(&*self.client(copy)?, copy).await?.1)
    }

    /// Makes the version readable for so many days from now, unless it is being restored. It gives how it was before.
    pub async fn restore(
        self,
        name: &ObjectName,
        head: &Head,
        copy: PoolCopy,
        (days, tier): (u32, RestoreTier),
    ) -> Result<ArchiveState, StoreError> {
        let client = self.client(copy)?;
        let (response, before) = self.head(&client, copy).await?;
        if matches!(before, ArchiveState::Readable | ArchiveState::Restoring) {
            return Ok(before);
        } else if !response.supports_restore_tier(tier) {
            return Err(StoreError::NoSuchRestoreTier);
        }
        // First, so that no crash leaves it in the dearer tier for good.
        if client.is_azure() {
            let target = VersionRef { version: Some(head.version.id), ..name.clone().into() };
            let update = MetadataUpdate::Restored { copy: copy.id, until: days_after(clock::wall(), days) };
            let router = &self.context.router;
            router.call(router.shard_of(name), UpdateMetadata { target, update, changed_at: None }).await?;
        }
        if before == ArchiveState::Archived || !client.is_azure() {
            let restored = client.restore(&self.key(copy.id), &response, days, tier).await;
            restored.map_err(|error| unusable_pool_fault(&client, &error))?;
        }
        Ok(before)
    }

    pub fn reader(self, copy: PoolCopy) -> Result<PoolReader, StoreError> {
        let (client, key) = (self.client(copy)?, self.key(copy.id));
        let memory = self.context.memory.borrow(READER_MEMORY, EIGHTHS_LEFT_FREE).ok_or(StoreError::Busy)?;
        Ok(PoolReader::new(client, key, memory))
    }
}
