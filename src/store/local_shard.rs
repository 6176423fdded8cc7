//! One of this core's shards, as a background job works on it.

use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Store;
use crate::catalog::BucketId;
use crate::device::Fault;
use crate::index::{Index, after_key, after_prefix, row};
use crate::placement::{PlacementDecision, PlacementPolicy, Scheme};
use crate::runtime::clock::UnixMillis;
use crate::schema::{DataId, DataOwner, JobKind, ObjectName, keys};
use crate::shard::job_state::JobProgress;
use crate::shard::maintenance::{
    ChunkMap, ExpiryKind, IlmEntry, ROW_WEIGHT, RepairOutcome, ScanCursor, ScanItem,
};
use crate::shard::objects::{GetUsage, List, ListEntry, ListQuery, ListedVersion};
use crate::shard::{Shard, ShardCommand, StoreError};

pub struct LocalShard(Rc<Shard>);

/// How far a sweep over all buckets has come.
#[derive(Default)]
pub struct RowCursor(Vec<u8>);

pub struct UnfinishedUpload {
    pub name: ObjectName,
    pub id: DataId,
    pub initiated: UnixMillis,
}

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
        self.0.expire(name, seen, kind).await
    }

    pub async fn next_uploads(
        &self,
        cursor: &mut RowCursor,
        limit: usize,
    ) -> Result<Vec<UnfinishedUpload>, Fault> {
        let mut rows = self.0.index.scan(keys::UPLOADS.max(&cursor.0), &after_prefix(keys::UPLOADS)).await?;
        let mut uploads = Vec::new();
        while uploads.len() < limit
            && let Some((key, value)) = rows.next().await?
        {
            let name = keys::object_of(key)?;
            uploads.push(UnfinishedUpload {
                name,
                id: keys::trailing_id(key)?,
                initiated: row::decode(value)?,
            });
            cursor.0 = after_key(key);
        }
        Ok(uploads)
    }

    /// Forgets some of the uploads that were completed before then, and returns whether there may be more.
    pub async fn expire_receipts(&self, cursor: &mut RowCursor, before: UnixMillis) -> Result<bool, Fault> {
        let next = self.0.forget_receipts(&cursor.0, before).await?;
        Ok(next.map(|next| cursor.0 = next).is_some())
    }

    /// What the lifecycle pass last noted about the bucket.
    pub async fn lifecycle_progress<T: DeserializeOwned>(
        &self,
        bucket: BucketId,
    ) -> Result<Option<T>, Fault> {
        self.0.row(&keys::lifecycle_progress(bucket)).await
    }

    /// The note ends with its bucket.
    pub async fn save_lifecycle_progress(
        &self,
        bucket: BucketId,
        note: &impl Serialize,
    ) -> Result<(), StoreError> {
        self.0.put_in_bucket(bucket, &keys::lifecycle_progress(bucket), note).await
    }
}

/// For the jobs that see to placement and to damage.
impl LocalShard {
    pub fn index(&self) -> &Index {
        &self.0.index
    }

    /// The sum of the weights of all that a walk would find.
    pub async fn weight(&self) -> u64 {
        let usages = GetUsage(None).run(&self.0).await;
        usages.values().map(|usage| usage.bytes() + usage.objects * ROW_WEIGHT).sum()
    }

    pub async fn scan(&self, walk: &mut ScanCursor) -> Result<Vec<ScanItem>, Fault> {
        self.0.walk(walk).await
    }

    pub async fn scan_item(&self, name: &ObjectName, owner: DataOwner) -> Result<Option<ScanItem>, Fault> {
        self.0.holding(name, owner).await
    }

    pub async fn load_more_maps(&self, item: &mut ScanItem) -> Result<(), Fault> {
        self.0.find_more_maps(item).await
    }

    /// An upload's size is not known yet, and counts as huge.
    pub fn verdict(
        &self,
        policy: &PlacementPolicy,
        item: &ScanItem,
    ) -> Result<PlacementDecision, StoreError> {
        match (item.version(), &item.upload) {
            (Some(version), _) => self.0.planner.evaluate(policy, version),
            (None, Some(upload)) => {
                self.0.planner.evaluate_new(policy, &item.name, &upload.attributes, u64::MAX)
            }
            (None, None) => Err(StoreError::Changed),
        }
    }

    pub async fn relocate(
        &self,
        item: &ScanItem,
        map: &ChunkMap,
        target: Option<Scheme>,
    ) -> Result<bool, StoreError> {
        self.0.relocate(item, map, target).await
    }

    pub async fn expire_by_rule(&self, item: &ScanItem) -> Result<(), StoreError> {
        self.0.expire_by_rule(item).await
    }

    /// Queues a chore if the version's pool is not as the verdict says, or can give back what the drives have lost.
    pub async fn queue_tiering_if_due(
        &self,
        item: &ScanItem,
        decision: Option<&PlacementDecision>,
        has_losses: bool,
    ) -> Result<(), StoreError> {
        let is_due = match item.pool_copy() {
            Some(copy) if copy.is_queued => false,
            _ if item.is_first && decision.is_some_and(|decision| !item.is_tiered_as(decision)) => true,
            Some(_) => has_losses || self.0.is_beyond_repair(item.data).await?,
            None => false,
        };
        if is_due {
            self.0.ask_for_tending(item, decision.and_then(|decision| decision.pool)).await?;
        }
        Ok(())
    }

    /// Has the chores that wait tried now, since what they wait for may no longer be wanted.
    pub fn retry_queues_now(&self) {
        self.0.queues().into_iter().for_each(|(_, queue)| queue.retry_now());
    }

    pub fn has_ilm_entries(&self) -> bool {
        self.0.has_ilm_entries.get()
    }

    /// Once this has given fewer than `limit`, the shard has no reviews until more are asked for.
    pub async fn next_ilm_entries(
        &self,
        cursor: &mut RowCursor,
        limit: usize,
    ) -> Result<Vec<IlmEntry>, Fault> {
        self.0.has_ilm_entries.set(false);
        let entries = self.0.next_reviews(&mut cursor.0, limit).await?;
        self.0.has_ilm_entries.update(|has_more| has_more || entries.len() == limit);
        Ok(entries)
    }

    pub fn set_serving_ilm_queue(&self, is_serving: bool) {
        self.0.is_serving.set(is_serving);
    }

    pub async fn remove_ilm_entries(&self, entries: &[IlmEntry]) -> Result<(), Fault> {
        self.0.end_reviews(entries).await
    }

    pub fn has_repair_requests(&self) -> bool {
        self.0.has_suspects()
    }

    pub async fn repair_next(&self) -> Result<RepairOutcome, Fault> {
        self.0.mend_a_suspect().await
    }

    pub async fn scrub(&self, item: &ScanItem, map: &ChunkMap) -> Result<RepairOutcome, StoreError> {
        self.0.scrub(item, map).await
    }

    pub async fn expire_losses(&self, before: UnixMillis) -> Result<(), Fault> {
        self.0.forget_losses(before).await
    }

    /// What the job last noted, to go on from after a restart.
    pub async fn pass_state<T: DeserializeOwned>(&self, job: JobKind) -> Result<Option<T>, Fault> {
        self.0.row(&keys::pass_state(job)).await
    }

    pub async fn save_pass_state(&self, job: JobKind, note: &impl Serialize) -> Result<(), Fault> {
        self.0.put(&keys::pass_state(job), note).await
    }

    pub fn publish_progress(&self, job: JobKind, progress: JobProgress) {
        self.0.show_progress(job, progress);
    }
}
