//! Frees the rows and space of data that is marked as garbage, once nobody holds it.
//!
//! The marks are rows, so the work survives a crash. What is kept here only saves looking for them.

use std::rc::Rc;
use std::time::Duration;

use super::change::Change;
use super::gc_queue::{GcWork, IDS_PER_BATCH};
use super::multipart::discard_parts;
use super::shard::Shard;
use crate::device::Fault;
use crate::index::{after_prefix, row};
use crate::runtime::{clock, spawn};
use crate::schema::keys::{self, DataRow};
use crate::schema::{DataId, Page, Part};

const RECORD_BYTES: usize = 32 << 10;
const RETRY_FULL_AFTER: Duration = Duration::from_secs(1);
const RETRY_FAILED_AFTER: Duration = Duration::from_secs(30);

/// The task that frees a shard's garbage.
pub struct GarbageCollector {
    shard: Rc<Shard>,
}

impl GarbageCollector {
    pub fn start(shard: Rc<Shard>) {
        spawn(Self { shard }.run());
    }

    async fn run(self) {
        let queue = &self.shard.gc_queue;
        loop {
            let result = match queue.next().await {
                GcWork::Free(ids) => self.free_all(ids).await,
                GcWork::SweepOrphans => self.remove_orphans().await,
                GcWork::ScanMarks => self.scan_marks().await,
            };
            match result {
                Ok(()) => {}
                // Trying again would only meet the same damage.
                Err(fault @ (Fault::Damaged(_) | Fault::Newer { .. })) => {
                    tracing::error!("shard {} cannot free some deleted data: {fault}", self.shard.id.0)
                }
                Err(fault) => {
                    tracing::warn!("shard {} will try again to free deleted data: {fault}", self.shard.id.0);
                    clock::sleep(if fault == Fault::Full { RETRY_FULL_AFTER } else { RETRY_FAILED_AFTER })
                        .await;
                    queue.retry_all();
                }
            }
        }
    }

    async fn scan_marks(&self) -> Result<(), Fault> {
        let (mut from, mut result) = (keys::GARBAGE.to_vec(), Ok(()));
        loop {
            let mut batch = Vec::new();
            let mut marks = self.shard.index.scan(&from, &after_prefix(keys::GARBAGE)).await?;
            while batch.len() < IDS_PER_BATCH
                && let Some((key, _)) = marks.next().await?
            {
                batch.push(keys::trailing_id(key)?);
            }
            drop(marks);
            let Some(&last) = batch.last() else { return result };
            from = after_prefix(&keys::garbage(last));
            result = result.and(self.free_all(batch).await);
        }
    }

    /// Removes what deleted buckets have left: the kinds of row that don't keep a bucket from being deleted.
    async fn remove_orphans(&self) -> Result<(), Fault> {
        let mut change = Change::default();
        for kind in [keys::UPLOADS, keys::RECEIPTS, keys::LIFECYCLE_PROGRESS] {
            let mut rows = self.shard.index.scan(kind, &after_prefix(kind)).await?;
            while let Some((key, _)) = rows.next().await? {
                let bucket = keys::bucket_of(key)?;
                if self.shard.catalog.snapshot().has_bucket(bucket) {
                    rows.skip_to(&after_prefix(&keys::bucket_prefix(kind, bucket))).await?;
                    continue;
                }
                // The scan may be older than an abort that came just before the bucket's end.
                if !self.shard.contains(key).await? {
                    continue;
                }
                change.batch.delete(key);
                if kind == keys::UPLOADS {
                    discard_parts(&self.shard, bucket, keys::trailing_id(key)?, &mut change).await?;
                }
                self.shard.commit_if_longer(&mut change, RECORD_BYTES).await?;
            }
        }
        self.shard.commit_if_longer(&mut change, 0).await
    }

    /// The ids are distinct, since none of this is visible before it is committed.
    async fn free_all(&self, ids: Vec<DataId>) -> Result<(), Fault> {
        let mut change = Change::default();
        let mut first_fault = None;
        for data in ids {
            // In this order: a writer removes its mark before it lets go, and nobody takes hold of garbage.
            if !self.shard.pins.defer_gc(data) {
                first_fault = first_fault.or(self.free(data, &mut change).await.err());
            }
        }
        self.shard.commit_if_longer(&mut change, 0).await?;
        first_fault.map_or(Ok(()), Err)
    }

    async fn free(&self, data: DataId, change: &mut Change) -> Result<(), Fault> {
        let mark = keys::garbage(data);
        if !self.shard.contains(&mark).await? {
            return Ok(());
        }
        let prefix = keys::data_prefix(data);
        let mut rows = self.shard.index.scan(&prefix, &after_prefix(&prefix)).await?;
        while let Some((key, value)) = rows.next().await? {
            match DataRow::from_key(key)? {
                DataRow::Page(_) => change.mark_chunks_free(data, &row::decode::<Page>(value)?.0),
                DataRow::Part(_) => change.free_segment(&row::decode::<Part>(value)?.segment),
                DataRow::Inline | DataRow::PartTable => {}
            }
            change.batch.delete(key);
            self.shard.commit_if_longer(change, RECORD_BYTES).await?;
        }
        change.batch.delete(&mark);
        Ok(())
    }
}
