//! [`Store`]: the entry point for requests, for the operator's commands and for the background jobs.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use super::cloud_pools::CloudPools;
use super::context::{StoreContext, StoreLimits};
use super::drive_return::take_back;
use super::listing::{Listing, entries_fetched, list_page, marker_after_version};
use super::outboxes::Outboxes;
use super::reader::OpenObject;
use super::reports::Reports;
use super::router::Router;
use super::shard_commands::{RoutableCommand, StoreEndpoint};
use super::transfer_memory::TransferMemory;
use super::usage::{usage_by_bucket, usage_by_tenant};
use super::writer::{BodyReceiver, BodySource, ReceivedBody};
use crate::array::{Drive, DriveId, Drives};
use crate::catalog::{Bucket, BucketId, Catalog, CatalogError, RemoteId, TenantId};
use crate::cipher::{DataKey, WrappingKey};
use crate::device::Fault;
use crate::digest::{Checksum, Sha256};
use crate::index::Index;
use crate::remote::{RateLimiter, RemoteClient, RemoteClients};
use crate::runtime::clock::UnixMillis;
use crate::runtime::{Semaphore, Signal, join_all, spawn};
use crate::schema::{
    Attributes, ChecksumSpec, DataId, EncryptionKind, Head, Hop, Initiator, ObjectName, Part, ShardId,
    Upload, UploadReceipt, VersionId, WrappedKey,
};
use crate::shard::multipart::{
    AbortUpload, CompleteUpload, Completion, CreateUpload, FindReceipt, FindUpload, ListParts, PutPart,
};
use crate::shard::objects::{
    Delete, Deleted, GetHead, ListMarker, ListQuery, LowerFence, MetadataUpdate, NewObject, Preconditions,
    Put, RaiseFence, ReplaceMetadata, UpdateMetadata, Usage, VersionRef, Written, has_recent_access,
};
use crate::shard::{
    IoScheduler, LastClientIo, Planner, QuotaAccounts, Shard, ShardContext, StoreError, start_shard,
};

/// What the stores of all cores share.
#[derive(Clone, Default)]
pub struct SharedByStores {
    last_client_io: LastClientIo,
    rate_limiter: RateLimiter,
    quota_accounts: QuotaAccounts,
}

/// One core's access to all objects, whichever shard owns them.
///
/// The operations of S3 are methods here. What else the store offers is grouped in parts, such as
/// [`Self::reports`].
pub struct Store {
    context: Rc<StoreContext>,
    receiver: BodyReceiver,
    /// Notified when one of this core's shards has new work for a job.
    has_work: Rc<Signal>,
}

impl Store {
    /// Starts this core's shards, and serves other cores' commands for them. `indices` has an entry for every
    /// shard of the node, which is `None` unless the shard is on this core.
    pub fn start(
        endpoint: StoreEndpoint,
        indices: Vec<Option<Rc<Index>>>,
        catalog: Rc<Catalog>,
        drives: Rc<Drives>,
        node_key: Arc<WrappingKey>,
        limits: StoreLimits,
        SharedByStores { last_client_io, rate_limiter, quota_accounts }: SharedByStores,
    ) -> Rc<Self> {
        // One step of a job, or one rebuild, takes as much memory as some dozens of transfers.
        let steps = (limits.transfers / 128).clamp(2, 16);
        let shared = ShardContext {
            planner: Planner::new(catalog.clone(), drives.clone()),
            io_scheduler: Rc::new(IoScheduler::new(last_client_io, steps)),
            rebuilds: Semaphore::new(4 * steps),
            reencodings: Semaphore::new(steps),
            metadata_updates: Semaphore::new(16 * steps),
            has_work: Rc::default(),
            quota_accounts,
            catalog,
            drives,
        };
        let any_index = indices.iter().flatten().next().cloned();
        let start = |(id, index): (u16, Option<_>)| Some(start_shard(ShardId(id), index?, &shared));
        let context = Rc::new(StoreContext {
            router: Router::start(endpoint, (0..).zip(indices).map(start).collect()),
            remote_clients: RemoteClients::new(shared.catalog.clone(), rate_limiter),
            catalog: shared.catalog,
            drives: shared.drives,
            node_key,
            limits,
            memory: TransferMemory::new(limits.transfers),
            planner: shared.planner,
            io_scheduler: shared.io_scheduler,
            rebuilds: shared.rebuilds,
            rewrites: Semaphore::new(2 * steps),
        });
        if let Some(index) = any_index {
            let context = context.clone();
            spawn(async move { context.memory.lend_to(index.cache()).await });
        }
        Rc::new(Self {
            receiver: BodyReceiver::new(context.clone(), shared.quota_accounts),
            context,
            has_work: shared.has_work,
        })
    }

    fn router(&self) -> &Router {
        &self.context.router
    }

    fn shard_of(&self, name: &ObjectName) -> ShardId {
        self.router().shard_of(name)
    }

    fn call<T: RoutableCommand>(&self, shard: ShardId, command: T) -> impl Future<Output = T::Output> {
        self.router().call(shard, command)
    }
}

/// Objects, their versions, and buckets.
impl Store {
    /// Finds a version and pins its data, so that it can be read.
    pub fn open(&self, target: VersionRef) -> impl Future<Output = Result<OpenObject, StoreError>> {
        OpenObject::open(&self.context, target)
    }

    /// Reads `source` to its end, as the body of an object or of a part, and writes it to the drives if it is
    /// longer than one block. Nothing is visible until the result is given to [`Self::put`] or
    /// [`Self::put_part`].
    pub fn receive<S: BodySource>(
        &self,
        name: &ObjectName,
        attributes: &Attributes,
        customer: Option<&WrappingKey>,
        source: &mut S,
    ) -> impl Future<Output = Result<ReceivedBody, S::Error>> {
        self.receiver.receive(name, attributes, customer, source)
    }

    /// Finds a version's head, without pinning its data.
    pub async fn head(&self, target: VersionRef) -> Result<Box<Head>, StoreError> {
        self.context.io_scheduler.record_client_io();
        self.call(self.shard_of(&target.name), GetHead(target)).await
    }

    /// Fails if a commit with these preconditions would fail now, so that a body need not be received in
    /// vain. The commit checks them again.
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

    /// Commits a received body as the key's new version, and returns once that is durable.
    pub async fn put(&self, object: Box<NewObject>, received: ReceivedBody) -> Result<Written, StoreError> {
        let (content, _kept) = received.into_content();
        self.call(self.shard_of(&object.name), Put { object, content }).await
    }

    /// Serves a copy of `source` onto itself by replacing its attributes. Returns `None` if the data must
    /// really be copied.
    pub async fn replace_metadata(
        &self,
        object: &NewObject,
        source: &Head,
    ) -> Result<Option<Written>, StoreError> {
        let NewObject { name, attributes, preconditions, .. } = object.clone();
        self.call(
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

    /// For a change that another grid made at `changed_at`. If a later change of the same kind has been made
    /// here, that one stays.
    pub async fn update_metadata_as_of(
        &self,
        target: VersionRef,
        update: MetadataUpdate,
        changed_at: Option<UnixMillis>,
    ) -> Result<VersionId, StoreError> {
        self.call(self.shard_of(&target.name), UpdateMetadata { target, update, changed_at }).await
    }

    /// Updates the version's access time, at most once an hour. An error is ignored, so that the read is
    /// still served.
    pub async fn record_access(&self, name: &ObjectName, head: &Head) {
        if !has_recent_access(head) {
            let target = VersionRef { version: Some(head.version.id), ..name.clone().into() };
            let _ = Box::pin(self.update_metadata(target, MetadataUpdate::Accessed)).await;
        }
    }

    /// Removes a version, or deletes the current object. Unless a precondition requires it to exist, this
    /// succeeds also if there is no such object or version.
    pub async fn delete(
        &self,
        target: VersionRef,
        preconditions: Preconditions,
    ) -> Result<Deleted, StoreError> {
        self.call(self.shard_of(&target.name), Delete { target, preconditions }).await
    }

    /// Lists up to `limit` objects, versions or uploads, in order of their keys.
    pub fn list(&self, query: ListQuery, limit: usize) -> impl Future<Output = Result<Listing, StoreError>> {
        list_page(self.router(), query, limit)
    }

    /// How many entries [`Self::list`] holds in memory to return `limit` of them.
    pub fn entries_fetched(&self, limit: usize) -> usize {
        entries_fetched(self.router(), limit)
    }

    /// The marker with which a listing of versions continues after version `id`, even if that has been
    /// deleted.
    pub fn marker_after(
        &self,
        name: ObjectName,
        id: VersionId,
    ) -> impl Future<Output = Result<ListMarker, StoreError>> {
        marker_after_version(self.router(), name, id)
    }

    /// The usage of each bucket that is not empty, among those of one tenant or of all.
    pub fn usage_by_bucket(
        &self,
        owner: Option<TenantId>,
    ) -> impl Future<Output = BTreeMap<BucketId, Usage>> {
        usage_by_bucket(&self.context, owner)
    }

    /// The usage of each tenant that stores anything, or of just the one that is given.
    pub fn usage(&self, tenant: Option<TenantId>) -> impl Future<Output = BTreeMap<TenantId, Usage>> {
        usage_by_tenant(&self.context, tenant)
    }

    /// Deletes a bucket that has no versions, and its unfinished uploads. Every shard keeps writes out
    /// meanwhile.
    pub async fn delete_bucket(&self, bucket: &Bucket) -> Result<(), StoreError> {
        let fenced = self.router().call_all(|| RaiseFence(bucket.id)).await;
        let mut result = fenced.into_iter().collect::<Result<(), _>>();
        let mut in_doubt = false;
        if result.is_ok() {
            result = self.context.catalog.delete_bucket(bucket).await.map_err(|error| match error {
                CatalogError::Fault(fault) => {
                    in_doubt = fault != Fault::Full;
                    fault.into()
                }
                _ => StoreError::NoSuchBucket,
            });
        }
        self.router().call_all(|| LowerFence { bucket: bucket.id, in_doubt }).await;
        result
    }

    /// Makes a data key for a new object, wrapped with the node's key. `encryption` is not
    /// [`EncryptionKind::Customer`].
    pub fn new_key(&self, encryption: EncryptionKind) -> WrappedKey {
        WrappedKey { encryption, key: self.context.node_key.wrap(&DataKey::generate()) }
    }

    /// Makes a data key for a new object, wrapped with a customer's key (SSE-C).
    pub fn new_customer_key(customer: &WrappingKey) -> WrappedKey {
        WrappedKey { encryption: EncryptionKind::Customer, key: customer.wrap(&DataKey::generate()) }
    }
}

/// Multipart uploads.
impl Store {
    pub async fn create_upload(
        &self,
        name: ObjectName,
        attributes: Attributes,
        checksum: Option<ChecksumSpec>,
        initiator: Option<Box<Initiator>>,
    ) -> Result<DataId, StoreError> {
        self.call(self.shard_of(&name), CreateUpload { name, attributes, checksum, initiator }).await
    }

    pub async fn find_upload(&self, name: ObjectName, id: DataId) -> Result<Upload, StoreError> {
        self.call(self.shard_of(&name), FindUpload { name, id }).await
    }

    /// Finds the receipt of a completed upload, which describes the object that the upload became.
    pub async fn find_receipt(&self, name: ObjectName, id: DataId) -> Result<Option<UploadReceipt>, Fault> {
        self.call(self.shard_of(&name), FindReceipt(name, id)).await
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
        self.call(self.shard_of(&name), PutPart { name, id, number, content, checksum }).await
    }

    /// Returns the upload, and up to `limit` of its parts after part number `after`.
    pub async fn list_parts(
        &self,
        name: ObjectName,
        id: DataId,
        after: u16,
        limit: usize,
    ) -> Result<(Upload, Vec<Part>), StoreError> {
        self.call(self.shard_of(&name), ListParts { name, id, after, limit }).await
    }

    pub async fn complete_upload(
        &self,
        name: ObjectName,
        id: DataId,
        completion: Completion,
        preconditions: Preconditions,
    ) -> Result<UploadReceipt, StoreError> {
        let min_part_size = self.context.limits.min_part_size;
        self.call(self.shard_of(&name), CompleteUpload { name, id, completion, preconditions, min_part_size })
            .await
    }

    pub async fn abort_upload(&self, name: ObjectName, id: DataId) -> Result<(), StoreError> {
        self.call(self.shard_of(&name), AbortUpload { name, id }).await
    }
}

/// The other parts of the store, and what the node and its background jobs need.
impl Store {
    pub fn reports(&self) -> Reports<'_> {
        Reports { router: self.router() }
    }

    pub fn outboxes(&self) -> Outboxes<'_> {
        Outboxes { router: self.router() }
    }

    pub fn cloud_pools(&self) -> CloudPools<'_> {
        CloudPools { context: &self.context }
    }

    pub fn transfer_memory(&self) -> &TransferMemory {
        &self.context.memory
    }

    pub fn planner(&self) -> &Planner {
        &self.context.planner
    }

    pub fn io_scheduler(&self) -> &IoScheduler {
        &self.context.io_scheduler
    }

    pub fn drives(&self) -> &Rc<Drives> {
        &self.context.drives
    }

    pub fn shard_count(&self) -> usize {
        self.router().shard_count()
    }

    /// Returns a drive to service: see [`take_back`].
    pub async fn take_drive_back(&self, id: DriveId, reopened: Option<Arc<Drive>>) -> Result<(), Fault> {
        take_back(&self.context, id, reopened).await
    }

    pub fn remote_client(&self, remote: RemoteId) -> Result<Rc<RemoteClient>, crate::remote::Error> {
        self.context.remote_clients.get(remote)
    }

    /// The name under which a bucket of this node appears in a change's [`Via`](crate::schema::Via) list.
    pub fn hop(&self, bucket: BucketId) -> Hop {
        let config = &self.context.drives.view().config;
        let digest = Sha256::of(&[&config.node_id[..], &config.salt, &bucket.0.to_be_bytes()].concat());
        Hop(*digest.first_chunk().expect("a SHA-256 has 32 bytes"))
    }

    /// The shards of this core, which its jobs work on directly.
    pub fn local_shards(&self) -> impl Iterator<Item = &Rc<Shard>> {
        self.router().local_shards()
    }

    /// Waits until `has_work` is true of one of this core's shards. It is asked again whenever a shard gets
    /// new ILM entries, repair requests or outbox queues.
    pub async fn wait_for_work(&self, has_work: impl Fn(&Shard) -> bool) {
        self.has_work.wait_until(|| self.local_shards().any(|shard| has_work(shard))).await;
    }

    #[cfg(test)]
    pub fn indices(&self) -> impl Iterator<Item = &Index> {
        self.local_shards().map(|shard| &*shard.index)
    }

    /// Marks the logs of this core's shards as closed cleanly; see [`Index::mark_clean`].
    pub async fn mark_clean(&self) -> Result<(), Fault> {
        join_all(self.local_shards().map(|shard| shard.index.mark_clean())).await.into_iter().collect()
    }
}
