//! Frees the rows and space of data that is marked as garbage, once nobody holds it.
//!
//! The marks are rows, so the work survives a crash. What is kept here only saves looking for them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use super::Shard;
use super::change::Change;
use crate::device::Fault;
use crate::index::{after_prefix, row};
use crate::runtime::{Signal, clock};
use crate::schema::keys::{self, DataRow};
use crate::schema::{DataId, Page, Part};

const MOST_REMEMBERED: usize = 16_384;
const IDS_PER_BATCH: usize = 256;
const RECORD_BYTES: usize = 32 << 10;
const RETRY_FULL_AFTER: Duration = Duration::from_secs(1);
const RETRY_FAILED_AFTER: Duration = Duration::from_secs(30);

pub struct Reaper {
    due: RefCell<BTreeSet<DataId>>,
    /// Whether there may be marks that `due` lacks.
    search: Cell<bool>,
    /// Whether there may be rows whose bucket is gone.
    sweep: Cell<bool>,
    work: Signal,
}

impl Reaper {
    pub fn after_start() -> Self {
        Self {
            due: RefCell::default(),
            search: Cell::new(true),
            sweep: Cell::new(true),
            work: Signal::default(),
        }
    }

    pub fn look_at(&self, data: DataId) {
        let mut due = self.due.borrow_mut();
        if due.len() < MOST_REMEMBERED {
            due.insert(data);
        } else {
            self.search.set(true);
        }
        self.work.notify();
    }

    pub fn sweep_orphans(&self) {
        self.sweep.set(true);
        self.work.notify();
    }
}

impl Shard {
    pub async fn reap(self: Rc<Self>) {
        let reaper = &self.reaper;
        loop {
            reaper
                .work
                .wait_until(|| reaper.sweep.get() || reaper.search.get() || !reaper.due.borrow().is_empty())
                .await;
            let round: Vec<_> =
                std::iter::from_fn(|| reaper.due.borrow_mut().pop_first()).take(IDS_PER_BATCH).collect();
            let result = if !round.is_empty() {
                self.free_all(round).await
            } else if reaper.sweep.take() {
                self.remove_orphans().await
            } else {
                reaper.search.set(false);
                self.search_for_marks().await
            };
            match result {
                Ok(()) => {}
                // Trying again would only meet the same damage.
                Err(fault @ (Fault::Damaged(_) | Fault::Newer { .. })) => {
                    tracing::error!("shard {} cannot free some deleted data: {fault}", self.id.0)
                }
                Err(fault) => {
                    tracing::warn!("shard {} will try again to free deleted data: {fault}", self.id.0);
                    clock::sleep(if fault == Fault::Full { RETRY_FULL_AFTER } else { RETRY_FAILED_AFTER })
                        .await;
                    reaper.search.set(true);
                    reaper.sweep.set(true);
                }
            }
        }
    }

    async fn search_for_marks(&self) -> Result<(), Fault> {
        let (mut from, mut result) = (keys::GARBAGE.to_vec(), Ok(()));
        loop {
            let mut round = Vec::new();
            let mut marks = self.index.scan(&from, &after_prefix(keys::GARBAGE)).await?;
            while round.len() < IDS_PER_BATCH
                && let Some((key, _)) = marks.next().await?
            {
                round.push(keys::trailing_id(key)?);
            }
            drop(marks);
            let Some(&last) = round.last() else { return result };
            from = after_prefix(&keys::garbage(last));
            result = result.and(self.free_all(round).await);
        }
    }

    /// Removes what deleted buckets have left: the kinds of row that don't keep a bucket from being deleted.
    async fn remove_orphans(&self) -> Result<(), Fault> {
        let mut change = Change::default();
        for kind in [keys::UPLOADS, keys::RECEIPTS, keys::LIFECYCLE_PROGRESS] {
            let mut rows = self.index.scan(kind, &after_prefix(kind)).await?;
            while let Some((key, _)) = rows.next().await? {
                let bucket = keys::bucket_of(key)?;
                if self.catalog.snapshot().has_bucket(bucket) {
                    rows.skip_to(&after_prefix(&keys::bucket_prefix(kind, bucket))).await?;
                    continue;
                }
                // The scan may be older than an abort that came just before the bucket's end.
                if self.index.get(key).await?.is_none() {
                    continue;
                }
                change.batch.delete(key);
                if kind == keys::UPLOADS {
                    self.abandon(bucket, keys::trailing_id(key)?, &mut change).await?;
                }
                self.commit_if_longer(&mut change, RECORD_BYTES).await?;
            }
        }
        self.commit_if_longer(&mut change, 0).await
    }

    /// The ids are distinct, since none of this is visible before it is committed.
    async fn free_all(&self, ids: Vec<DataId>) -> Result<(), Fault> {
        let mut change = Change::default();
        let mut first_fault = None;
        for data in ids {
            // In this order: a writer removes its mark before it lets go, and nobody takes hold of garbage.
            if !self.reap_on_release(data) {
                first_fault = first_fault.or(self.free(data, &mut change).await.err());
            }
        }
        self.commit_if_longer(&mut change, 0).await?;
        first_fault.map_or(Ok(()), Err)
    }

    async fn free(&self, data: DataId, change: &mut Change) -> Result<(), Fault> {
        let mark = keys::garbage(data);
        if self.index.get(&mark).await?.is_none() {
            return Ok(());
        }
        let prefix = keys::data_prefix(data);
        let mut rows = self.index.scan(&prefix, &after_prefix(&prefix)).await?;
        while let Some((key, value)) = rows.next().await? {
            match DataRow::from_key(key)? {
                DataRow::Page(_) => change.mark_chunks_free(data, &row::decode::<Page>(value)?.0),
                DataRow::Part(_) => change.free_segment(&row::decode::<Part>(value)?.segment),
                DataRow::Inline | DataRow::PartTable => {}
            }
            change.batch.delete(key);
            self.commit_if_longer(change, RECORD_BYTES).await?;
        }
        change.batch.delete(&mark);
        Ok(())
    }

    pub async fn commit_if_longer(&self, change: &mut Change, bytes: usize) -> Result<(), Fault> {
        if change.batch.len() <= bytes {
            return Ok(());
        }
        self.commit(std::mem::take(change)).await
    }
}
