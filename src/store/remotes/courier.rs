//! One of this core's shards, as the worker of one of its queues sees it.

use std::rc::Rc;

use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::remote::{Error, RemoteClient};
use crate::schema::{DataId, Head, ObjectName, RetryState, Version, VersionId, keys};
use crate::shard::outbox::{
    LoadedEntry, PoolReader, QueueSignals, ReplicationOutcome, StepResult, TieringStep,
};
use crate::shard::{Shard, StoreError};
use crate::store::Store;

pub struct QueueHandle {
    shard: Rc<Shard>,
    pub remote: RemoteId,
    pub queue: Rc<QueueSignals>,
}

impl Store {
    /// Waits for local queues that have no worker yet. The caller becomes theirs.
    pub async fn new_queues(&self) -> Vec<QueueHandle> {
        let shards = || self.shards.iter().flatten();
        self.has_work.wait_until(|| shards().any(|shard| shard.has_unserved_queue())).await;
        let of_shard = |shard: &Rc<Shard>| {
            let (unserved, shard) = (
                shard.queues().into_iter().filter(|(_, queue)| !queue.has_worker.replace(true)),
                shard.clone(),
            );
            unserved.map(move |(remote, queue)| QueueHandle { shard: shard.clone(), remote, queue })
        };
        shards().flat_map(of_shard).collect()
    }

    pub fn remote_client(&self, remote: RemoteId) -> Result<Rc<RemoteClient>, Error> {
        self.remote_clients.get(remote)
    }

    pub fn max_transfers(&self) -> usize {
        self.limits.transfers
    }
}

impl QueueHandle {
    /// An id that is later than that of every chore so far.
    pub fn horizon(&self) -> DataId {
        self.shard.new_id()
    }

    pub async fn entries(&self, after: Option<DataId>, limit: usize) -> Result<Vec<LoadedEntry>, Fault> {
        let rows = self.shard.remote_rows(keys::OUTBOX, self.remote, after, limit).await?;
        Ok(rows
            .into_iter()
            .map(|(id, entry)| LoadedEntry { remote: self.remote, id, entry, retry_state: None })
            .collect())
    }

    pub async fn entry(&self, id: DataId) -> Result<Option<LoadedEntry>, Fault> {
        let Some(entry) = self.shard.row(&keys::queue_entry(self.remote, id)).await? else { return Ok(None) };
        let queued = LoadedEntry { remote: self.remote, id, entry, retry_state: None };
        Ok(Some(LoadedEntry { retry_state: self.shard.stall_of(&queued).await?, ..queued }))
    }

    pub async fn is_blocked(&self, queued: &LoadedEntry) -> Result<bool, Fault> {
        self.shard.is_held_back(queued).await
    }

    /// Records until when the chore is put off and, if something holds it up, what.
    pub async fn set_retry_state(
        &self,
        queued: &LoadedEntry,
        retry_state: Option<RetryState>,
    ) -> Result<(), Fault> {
        self.shard.set_stall(queued, retry_state).await
    }

    /// Records its upload.
    pub async fn save(&self, queued: &LoadedEntry) -> Result<(), Fault> {
        self.shard.put(&keys::queue_entry(self.remote, queued.id), &queued.entry).await
    }

    pub async fn remove(&self, queued: &LoadedEntry) -> Result<(), Fault> {
        self.shard.end_chore(queued).await
    }

    pub async fn finish_replication(
        &self,
        queued: &LoadedEntry,
        version: Version,
        outcome: ReplicationOutcome,
    ) -> Result<(), StoreError> {
        self.shard.conclude_shipment(queued, version, outcome).await
    }

    /// The version before this one, unless that is a marker.
    pub async fn next_older(&self, name: &ObjectName, version: Version) -> Result<Option<Head>, Fault> {
        Ok(self.shard.next_older(name, version).await?.and_then(|stored| stored.object().cloned()))
    }

    pub async fn advance_tiering(
        &self,
        queued: &LoadedEntry,
        result: StepResult,
    ) -> Result<TieringStep, StoreError> {
        self.shard.tend(queued, result).await
    }

    pub async fn free_local_copy(
        &self,
        queued: &LoadedEntry,
        version: VersionId,
    ) -> Result<bool, StoreError> {
        self.shard.shed(queued, version).await
    }

    pub async fn recall(
        &self,
        queued: &LoadedEntry,
        version: VersionId,
        scheme: Option<Scheme>,
        mut pool: PoolReader,
    ) -> Result<(), StoreError> {
        self.shard.recall(queued, version, scheme, &mut pool).await
    }

    pub fn is_being_read(&self, data: DataId) -> bool {
        self.shard.is_held(data)
    }
}
