//! Names and reads the copies in cloud pools, and restores those that have been archived.
//!
//! Whether a copy is archived is asked of the pool each time, since the pool's own lifecycle rules may
//! archive it at any time.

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
/// What one pool reader needs: its connection's buffers, and one block.
const READER_MEMORY: usize = 4 * BLOCK;
/// How much of the transfer memory, in eighths, pool readers must leave to others. A pool may be slow.
const EIGHTHS_LEFT_FREE: usize = 4;

/// Whether `key` has the form of a pool copy's key, of this node or of any other. Nodes can share a pool.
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
    /// The key of a copy in its pool. It is made of ids, and contains no text that a tenant has chosen.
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

    /// Returns the version's pool copy if a reader would need it, because the drives have no readable copy.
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

    /// Asks the pool whether the copy is readable, archived or being restored. The future may be dropped at
    /// any time.
    pub async fn archive_state(self, copy: PoolCopy) -> Result<ArchiveState, Fault> {
        Ok(self.head(&*self.client(copy)?, copy).await?.1)
    }

    /// Restores an archived copy, so that it is readable for `days` days from now. A copy that has been
    /// restored already gets the new period. It does nothing if the copy is not archived, or its restore is
    /// still running. Returns the state that the copy had before.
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
        // Azure does not archive a restored blob again, so the node must. Record that first, so that a crash
        // can't leave the copy in the more expensive tier for good.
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

    /// Fails with [`StoreError::Busy`] if there is too little transfer memory.
    pub fn reader(self, copy: PoolCopy) -> Result<PoolReader, StoreError> {
        let (client, key) = (self.client(copy)?, self.key(copy.id));
        let memory = self.context.memory.borrow(READER_MEMORY, EIGHTHS_LEFT_FREE).ok_or(StoreError::Busy)?;
        Ok(PoolReader::new(client, key, memory))
    }
}
