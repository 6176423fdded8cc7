//! One of this core's shards, as a background job works on it.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Store;
use crate::catalog::BucketId;
use crate::device::Fault;
use crate::index::Index;
use crate::placement::{PlacementDecision, PlacementPolicy, Scheme};
use crate::runtime::clock::UnixMillis;
use crate::schema::{DataOwner, JobKind, ObjectName};
use crate::shard::job_state::JobProgress;
use crate::shard::maintenance::{
    ChunkMap, ExpiryKind, IlmEntry, RepairOutcome, RowCursor, ScanCursor, ScanItem, UnfinishedUpload,
    evaluate_item, expire_by_rule, expire_listed, expire_losses, expire_receipts, load_item,
    load_lifecycle_progress, load_more_maps, load_pass_state, next_ilm_entries, next_uploads,
    publish_progress, relocate, remove_ilm_entries, repair_next, save_lifecycle_progress, save_pass_state,
    scan_batch, scrub_map, total_weight,
};
use crate::shard::objects::{List, ListEntry, ListQuery, ListedVersion};
use crate::shard::outbox::queue_tiering_if_due;
use crate::shard::{Shard, ShardCommand, StoreError};

pub struct LocalShard(Rc<Shard>);

impl Store {
    pub fn local_shards(&self) -> impl Iterator<Item = LocalShard> {
        self.shards.iter().flatten().cloned().map(LocalShard)
    }

    pub fn placement_policy(&self) -> Result<Rc<PlacementPolicy>, Fault> {
        self.planner.policy()
    }

    /// Whether the node has one drive and no policy.
    pub fn has_fixed_placement(&self) -> bool {
        self.planner.has_fixed_placement()
    }

    /// Waits until a local shard has reviews or suspects, as `has_work` tells.
    pub async fn until_any(&self, has_work: impl Fn(&LocalShard) -> bool) {
        self.has_work.wait_until(|| self.local_shards().any(|shard| has_work(&shard))).await;
    }

    pub async fn pause_between_batches(&self) {
        self.io_scheduler.pause_between_batches().await;
    }
}

/// For the lifecycle pass and the sweep of uploads.
impl LocalShard {
    pub async fn list(&self, query: ListQuery, limit: usize) -> Result<Vec<ListEntry>, Fault> {
        List { query, limit }.run(&self.0).await
    }

    /// `seen` was listed with its tags.
    pub async fn expire(
        &self,
        name: &ObjectName,
        seen: &ListedVersion,
        kind: ExpiryKind,
    ) -> Result<(), StoreError> {
        expire_listed(&self.0, name, seen, kind).await
    }
}

/// For the jobs that see to placement and to damage.
impl LocalShard {
    pub fn index(&self) -> &Index {
        &self.0.index
    }

    pub async fn scan(&self, walk: &mut ScanCursor) -> Result<Vec<ScanItem>, Fault> {
        scan_batch(&self.0, walk).await
    }

    pub async fn scan_item(&self, name: &ObjectName, owner: DataOwner) -> Result<Option<ScanItem>, Fault> {
        load_item(&self.0, name, owner).await
    }

    pub async fn load_more_maps(&self, item: &mut ScanItem) -> Result<(), Fault> {
        load_more_maps(&self.0, item).await
    }

    pub async fn relocate(
        &self,
        item: &ScanItem,
        map: &ChunkMap,
        target: Option<Scheme>,
    ) -> Result<bool, StoreError> {
        relocate(&self.0, item, map, target).await
    }

    pub async fn expire_by_rule(&self, item: &ScanItem) -> Result<(), StoreError> {
        expire_by_rule(&self.0, item).await
    }

    pub fn has_ilm_entries(&self) -> bool {
        self.0.ilm_queue.has_unread_entries.get()
    }

    pub fn set_serving_ilm_queue(&self, is_serving: bool) {
        self.0.ilm_queue.is_being_served.set(is_serving);
    }

    pub async fn remove_ilm_entries(&self, entries: &[IlmEntry]) -> Result<(), Fault> {
        remove_ilm_entries(&self.0, entries).await
    }

    pub fn has_repair_requests(&self) -> bool {
        !self.0.repairs.is_empty()
    }

    pub async fn repair_next(&self) -> Result<RepairOutcome, Fault> {
        repair_next(&self.0).await
    }

    pub async fn scrub(&self, item: &ScanItem, map: &ChunkMap) -> Result<RepairOutcome, StoreError> {
        scrub_map(&self.0, item, map).await
    }

    pub async fn expire_losses(&self, before: UnixMillis) -> Result<(), Fault> {
        expire_losses(&self.0, before).await
    }

    pub fn publish_progress(&self, job: JobKind, progress: JobProgress) {
        publish_progress(&self.0, job, progress);
    }
}

impl LocalShard {
    pub async fn next_uploads(
        &self,
        cursor: &mut RowCursor,
        limit: usize,
    ) -> Result<Vec<UnfinishedUpload>, Fault> {
        next_uploads(&self.0, cursor, limit).await
    }

    pub async fn expire_receipts(&self, cursor: &mut RowCursor, before: UnixMillis) -> Result<bool, Fault> {
        expire_receipts(&self.0, cursor, before).await
    }

    pub async fn lifecycle_progress<T: DeserializeOwned>(
        &self,
        bucket: BucketId,
    ) -> Result<Option<T>, Fault> {
        load_lifecycle_progress(&self.0, bucket).await
    }

    pub async fn save_lifecycle_progress(
        &self,
        bucket: BucketId,
        progress: &impl Serialize,
    ) -> Result<(), StoreError> {
        save_lifecycle_progress(&self.0, bucket, progress).await
    }

    pub async fn weight(&self) -> u64 {
        total_weight(&self.0).await
    }

    pub fn verdict(
        &self,
        policy: &PlacementPolicy,
        item: &ScanItem,
    ) -> Result<PlacementDecision, StoreError> {
        evaluate_item(&self.0, policy, item)
    }

    pub async fn queue_tiering_if_due(
        &self,
        item: &ScanItem,
        decision: Option<&PlacementDecision>,
        has_losses: bool,
    ) -> Result<(), StoreError> {
        queue_tiering_if_due(&self.0, item, decision, has_losses).await
    }

    pub fn retry_queues_now(&self) {
        self.0.outbox.retry_now();
    }

    pub async fn next_ilm_entries(
        &self,
        cursor: &mut RowCursor,
        limit: usize,
    ) -> Result<Vec<IlmEntry>, Fault> {
        next_ilm_entries(&self.0, cursor, limit).await
    }

    pub async fn pass_state<T: DeserializeOwned>(&self, job: JobKind) -> Result<Option<T>, Fault> {
        load_pass_state(&self.0, job).await
    }

    pub async fn save_pass_state(&self, job: JobKind, state: &impl Serialize) -> Result<(), Fault> {
        save_pass_state(&self.0, job, state).await
    }
}
