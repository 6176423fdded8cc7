//! Objects, their versions and locks, and multipart uploads.
//!
//! A hash of bucket and key picks the shard that owns an object's rows and
//! space. Bulk data never leaves the caller's core: [`Store::receive`] writes it
//! and [`Reader`] reads it on that core's ring, and only records cross cores.

mod command;
mod encryption;
mod hold;
mod listing;
mod local_shard;
mod reader;
mod remotes;
mod reports;
mod usage;
mod writer;

use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::join_all;

use crate::array::Drives;
use crate::catalog::{Bucket, Catalog, CatalogError};
use crate::cipher::WrappingKey;
use crate::device::Fault;
use crate::digest::Checksum;
use crate::index::Index;
use crate::remote::{RateLimiter, RemoteClients};
use crate::runtime::clock::UnixMillis;
use crate::runtime::mailbox::Mailbox;
use crate::runtime::{Permit, Semaphore, Signal};
use crate::schema::Part;
use crate::shard::multipart::{
    AbortUpload, CompleteUpload, CreateUpload, FindReceipt, FindUpload, ListParts, PutPart,
};
use crate::shard::objects::{
    Delete, GetHead, LowerFence, Put, RaiseFence, ReplaceMetadata, UpdateMetadata, has_recent_access,
};
use crate::shard::{IoScheduler, LastClientIo, Planner, Shard, ShardContext, start_shard};
use command::{Addressed, Answer};
use hold::Releases;
use writer::{Lanes, Quotas};

pub use crate::schema::{
    Attributes, BLOCK, ChecksumSpec, DataId, DataOwner, DeleteMarker, ETag, EncryptionKind, Head, Initiator,
    JobKind, ObjectChecksum, ObjectName, Properties, QueueEntryKind, RemoteFailure, RemoteState,
    RemoteUpload, Replica, ReplicationState, ReplicationStatus, RetryState, SequenceNumber, ShardId, Summary,
    TieringStage, Upload, UploadReceipt, Version, VersionId, VersionLock, Via, WrappedKey,
};
pub use crate::shard::job_state::{HealthCounts, JobProgress, PassResults};
pub use crate::shard::maintenance::{
    ChunkMap, ExpiryKind, IlmEntry, LostObject, PlacementReport, RowCursor, ScanCursor, ScanItem,
    UnfinishedUpload,
};
pub use crate::shard::multipart::{CompletedPart, Completion};
pub use crate::shard::objects::{
    Deleted, ETagMatch, ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery, ListedVersion,
    MarkerPosition, MetadataUpdate, NewObject, Preconditions, Usage, VersionRef, Written,
};
pub use crate::shard::outbox::{
    Backlog, LoadedEntry, QueueHandle, ReplicationOutcome, StepResult, TieringStep,
};
pub use crate::shard::{StoreError, check};
pub use command::{MAILBOX_CREDITS, StoreEndpoint};
pub use listing::Listing;
pub use local_shard::LocalShard;
pub use reader::{OpenObject, ReadBuffer, ReadPurpose, Reader};
pub use remotes::is_pool_key;
pub use reports::LossCursor;
pub use writer::{BodySource, FillStatus, ReceivedBody, SignedRange};

#[derive(Clone, Copy)]
pub struct StoreLimits {
    /// How many bodies this core moves at once. Each may take a block of memory outside the arena.
    pub transfers: usize,
    /// How many blocks one row of a large object's chunk map covers.
    pub page_blocks: u32,
    /// Of every part of a multipart object but its last.
    pub min_part_size: u64,
}

/// What the stores of all cores have in common.
#[derive(Clone, Default)]
pub struct SharedByStores {
    last_client_io: LastClientIo,
    rate_limiter: RateLimiter,
}

/// One core's way to every shard.
pub struct Store {
    mailbox: Rc<Mailbox<Addressed, Answer>>,
    /// By core.
    writes: Vec<Semaphore>,
    /// By id; `None` for those of other cores.
    shards: Vec<Option<Rc<Shard>>>,
    catalog: Rc<Catalog>,
    drives: Rc<Drives>,
    node_key: Arc<WrappingKey>,
    limits: StoreLimits,
    transfers: Semaphore,
    planner: Rc<Planner>,
    io_scheduler: Rc<IoScheduler>,
    rebuilds: Semaphore,
    has_work: Rc<Signal>,
    quotas: Quotas,
    hashing: Rc<Lanes>,
    releases: Releases,
    remote_clients: RemoteClients,
}

impl Store {
    /// `indices` has a place for every shard, filled for those of this core.
    pub fn start(
        port: StoreEndpoint,
        indices: Vec<Option<Rc<Index>>>,
        catalog: Rc<Catalog>,
        drives: Rc<Drives>,
        node_key: Arc<WrappingKey>,
        limits: StoreLimits,
        SharedByStores { last_client_io, rate_limiter }: SharedByStores,
    ) -> Rc<Self> {
        // A step of a job, or a rebuild, takes the memory of some dozens of transfers.
        let steps = (limits.transfers / 128).clamp(2, 16);
        let shared = ShardContext {
            planner: Planner::new(catalog.clone(), drives.clone()),
            io_scheduler: Rc::new(IoScheduler::new(last_client_io, steps)),
            rebuilds: Semaphore::new(4 * steps),
            reencodings: Semaphore::new(steps),
            has_work: Rc::default(),
            catalog,
            drives,
        };
        let start = |(id, index): (u16, Option<_>)| Some(start_shard(ShardId(id), index?, &shared));
        let mailbox = Mailbox::new(port);
        let store = Rc::new(Self {
            writes: mailbox.cores().map(|_| Semaphore::new(command::WRITE_CREDITS)).collect(),
            mailbox,
            shards: (0..).zip(indices).map(start).collect(),
            remote_clients: RemoteClients::new(shared.catalog.clone(), rate_limiter),
            catalog: shared.catalog,
            drives: shared.drives,
            node_key,
            limits,
            transfers: Semaphore::new(limits.transfers),
            planner: shared.planner,
            io_scheduler: shared.io_scheduler,
            rebuilds: shared.rebuilds,
            has_work: shared.has_work,
            quotas: Quotas::new(),
            hashing: Rc::default(),
            releases: Releases::default(),
        });
        store.serve_commands();
        store.send_releases();
        store
    }

    pub fn drives(&self) -> &Rc<Drives> {
        &self.drives
    }

    /// Whether less than so many eighths of the memory for transfers are free.
    pub fn is_short_of_memory(&self, eighths: usize) -> bool {
        self.transfers.available() * 8 < self.limits.transfers * eighths
    }

    /// How many blocks of that memory are in use, and how many there are.
    pub fn transfer_blocks(&self) -> (usize, usize) {
        (self.limits.transfers - self.transfers.available(), self.limits.transfers)
    }

    /// Takes memory from that for transfers, if at least so many eighths of all of it stay free.
    pub fn borrow_transfer_memory(&self, bytes: usize, eighths_left: usize) -> Option<Vec<Permit>> {
        let blocks = bytes.div_ceil(BLOCK);
        let is_there = self.transfers.available() >= blocks + self.limits.transfers * eighths_left / 8;
        is_there.then(|| (0..blocks).filter_map(|_| self.transfers.try_acquire()).collect())
    }

    fn shard_of(&self, name: &ObjectName) -> ShardId {
        ShardId((name.hash() % self.shards.len() as u64) as u16)
    }

    fn shard_ids(&self) -> impl Iterator<Item = ShardId> + use<> {
        (0..self.shards.len() as u16).map(ShardId)
    }

    pub async fn head(&self, target: VersionRef) -> Result<Box<Head>, StoreError> {
        self.io_scheduler.record_client_io();
        self.ask(self.shard_of(&target.name), GetHead(target)).await
    }

    /// Fails as a commit on these terms would now, so that a body needn't be moved in vain.
    pub async fn check_preconditions(
        &self,
        name: &ObjectName,
        preconditions: &Preconditions,
    ) -> Result<(), StoreError> {
        if !preconditions.can_fail() {
            return Ok(());
        }
        match Box::pin(self.head(name.clone().into())).await {
            Err(StoreError::NoSuchKey | StoreError::DeleteMarker(_)) => preconditions.check(None),
            found => preconditions.check(Some(&*found?)),
        }
    }

    /// Makes what was received the key's current version, durably.
    pub async fn put(&self, object: Box<NewObject>, received: ReceivedBody) -> Result<Written, StoreError> {
        let (content, _kept) = received.into_content();
        self.ask(self.shard_of(&object.name), Put { object, content }).await
    }

    /// Gives `source` other attributes and keeps its data, or returns `None` if that takes a copy.
    pub async fn replace_metadata(
        &self,
        object: &NewObject,
        source: &Head,
    ) -> Result<Option<Written>, StoreError> {
        let NewObject { name, attributes, preconditions, .. } = object.clone();
        self.ask(
            self.shard_of(&name),
            ReplaceMetadata { name, data: source.segment.data, attributes, preconditions },
        )
        .await
    }

    pub async fn update_metadata(
        &self,
        target: VersionRef,
        update: MetadataUpdate,
    ) -> Result<VersionId, StoreError> {
        self.update_metadata_as_of(target, update, None).await
    }

    /// `stamp` is when another grid made the change. A later one that has been made here stays.
    pub async fn update_metadata_as_of(
        &self,
        target: VersionRef,
        update: MetadataUpdate,
        changed_at: Option<UnixMillis>,
    ) -> Result<VersionId, StoreError> {
        self.ask(self.shard_of(&target.name), UpdateMetadata { target, update, changed_at }).await
    }

    /// Records that the version was read. That read is served even if this fails.
    pub async fn record_access(&self, name: &ObjectName, head: &Head) {
        if !has_recent_access(head) {
            let target = VersionRef { version: Some(head.version.id), ..name.clone().into() };
            let _ = Box::pin(self.update_metadata(target, MetadataUpdate::Accessed)).await;
        }
    }

    /// Without terms, it succeeds also if there is no such object or version.
    pub async fn delete(
        &self,
        target: VersionRef,
        preconditions: Preconditions,
    ) -> Result<Deleted, StoreError> {
        self.ask(self.shard_of(&target.name), Delete { target, preconditions }).await
    }

    pub async fn create_upload(
        &self,
        name: ObjectName,
        attributes: Attributes,
        checksum: Option<ChecksumSpec>,
        initiator: Option<Box<Initiator>>,
    ) -> Result<DataId, StoreError> {
        self.ask(self.shard_of(&name), CreateUpload { name, attributes, checksum, initiator }).await
    }

    pub async fn find_upload(&self, name: ObjectName, id: DataId) -> Result<Upload, StoreError> {
        self.ask(self.shard_of(&name), FindUpload { name, id }).await
    }

    pub async fn find_receipt(&self, name: ObjectName, id: DataId) -> Result<Option<UploadReceipt>, Fault> {
        self.ask(self.shard_of(&name), FindReceipt(name, id)).await
    }

    pub async fn put_part(
        &self,
        name: ObjectName,
        id: DataId,
        number: u16,
        received: ReceivedBody,
        checksum: Option<Checksum>,
    ) -> Result<Part, StoreError> {
        let (content, _kept) = received.into_content();
        self.ask(self.shard_of(&name), PutPart { name, id, number, content, checksum }).await
    }

    pub async fn list_parts(
        &self,
        name: ObjectName,
        id: DataId,
        after: u16,
        limit: usize,
    ) -> Result<(Upload, Vec<Part>), StoreError> {
        self.ask(self.shard_of(&name), ListParts { name, id, after, limit }).await
    }

    pub async fn complete_upload(
        &self,
        name: ObjectName,
        id: DataId,
        completion: Completion,
        preconditions: Preconditions,
    ) -> Result<UploadReceipt, StoreError> {
        let min_part_size = self.limits.min_part_size;
        self.ask(self.shard_of(&name), CompleteUpload { name, id, completion, preconditions, min_part_size })
            .await
    }

    pub async fn abort_upload(&self, name: ObjectName, id: DataId) -> Result<(), StoreError> {
        self.ask(self.shard_of(&name), AbortUpload { name, id }).await
    }

    /// Deletes a bucket that has no versions. Its unfinished uploads go with it.
    pub async fn delete_bucket(&self, bucket: &Bucket) -> Result<(), StoreError> {
        let fenced = join_all(self.shard_ids().map(|shard| self.ask(shard, RaiseFence(bucket.id)))).await;
        let mut result = fenced.into_iter().collect::<Result<(), _>>();
        let mut in_doubt = false;
        if result.is_ok() {
            result = self.catalog.delete_bucket(bucket).await.map_err(|error| match error {
                CatalogError::Fault(fault) => {
                    in_doubt = fault != Fault::Full;
                    fault.into()
                }
                _ => StoreError::NoSuchBucket,
            });
        }
        join_all(self.shard_ids().map(|shard| self.ask(shard, LowerFence { bucket: bucket.id, in_doubt })))
            .await;
        result
    }

    #[cfg(test)]
    pub fn indices(&self) -> impl Iterator<Item = &Index> {
        self.shards.iter().flatten().map(|shard| &*shard.index)
    }

    /// Seals the logs of this core's shards; see [`Index::mark_clean`].
    pub async fn mark_clean(&self) -> Result<(), Fault> {
        join_all(self.shards.iter().flatten().map(|shard| shard.index.mark_clean()))
            .await
            .into_iter()
            .collect()
    }
}
