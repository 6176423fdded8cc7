//! One of this core's shards, as the worker of one of its queues sees it.

use std::rc::Rc;

use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::remote::{Error, RemoteClient};
use crate::schema::{DataId, Head, ObjectName, Version, VersionId};
use crate::shard::StoreError;
use crate::shard::objects::find_next_older;
use crate::shard::outbox::{
    LoadedEntry, PoolReader, QueueHandle, ReplicationOutcome, StepResult, TieringStep, advance_tiering,
    finish_replication, free_local_copy, recall_from_pool,
};
use crate::store::Store;

impl Store {
    /// Waits for local queues that have no worker yet. The caller becomes theirs.
    pub async fn new_queues(&self) -> Vec<QueueHandle> {
        let shards = || self.shards.iter().flatten();
        self.has_work.wait_until(|| shards().any(|shard| shard.outbox.has_queue_without_worker())).await;
        shards().flat_map(QueueHandle::take_new).collect()
    }

    pub fn remote_client(&self, remote: RemoteId) -> Result<Rc<RemoteClient>, Error> {
        self.remote_clients.get(remote)
    }

    pub fn max_transfers(&self) -> usize {
        self.limits.transfers
    }
}

impl QueueHandle {
    pub async fn finish_replication(
        &self,
        queued: &LoadedEntry,
        version: Version,
        outcome: ReplicationOutcome,
    ) -> Result<(), StoreError> {
        finish_replication(&self.shard, queued, version, outcome).await
    }

    /// The version before this one, unless that is a marker.
    pub async fn next_older(&self, name: &ObjectName, version: Version) -> Result<Option<Head>, Fault> {
        Ok(find_next_older(&self.shard, name, version).await?.and_then(|stored| stored.object().cloned()))
    }

    pub async fn advance_tiering(
        &self,
        queued: &LoadedEntry,
        result: StepResult,
    ) -> Result<TieringStep, StoreError> {
        advance_tiering(&self.shard, queued, result).await
    }

    pub async fn free_local_copy(
        &self,
        queued: &LoadedEntry,
        version: VersionId,
    ) -> Result<bool, StoreError> {
        free_local_copy(&self.shard, queued, version).await
    }

    pub async fn recall(
        &self,
        queued: &LoadedEntry,
        version: VersionId,
        scheme: Option<Scheme>,
        mut pool: PoolReader,
    ) -> Result<(), StoreError> {
        recall_from_pool(&self.shard, queued, version, scheme, &mut pool).await
    }

    pub fn is_being_read(&self, data: DataId) -> bool {
        self.shard.is_pinned(data)
    }
}
