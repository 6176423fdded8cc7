//! The garbage collector frees the rows and space of large objects and uploads that have been deleted or
//! abandoned.
//!
//! A change only writes a garbage mark for the data id. The mark is a row, so the work survives a crash. The
//! collector waits until the data is no longer pinned, frees it in records of bounded size, and removes the
//! mark last.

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

/// A record is committed once it has grown past this size.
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
            let mut marks = self.shard.scan(&from, &after_prefix(keys::GARBAGE)).await?;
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

    /// Removes the rows that deleted buckets have left behind. These are the kinds that don't keep a bucket
    /// from being deleted: unfinished uploads, receipts and the lifecycle pass's progress.
    async fn remove_orphans(&self) -> Result<(), Fault> {
        let mut change = Change::default();
        for kind in [keys::UPLOADS, keys::RECEIPTS, keys::LIFECYCLE_PROGRESS] {
            let mut rows = self.shard.scan(kind, &after_prefix(kind)).await?;
            while let Some((key, _)) = rows.next().await? {
                let bucket = keys::bucket_of(key)?;
                if self.shard.catalog.snapshot().has_bucket(bucket) {
                    rows.skip_to(&after_prefix(&keys::bucket_prefix(kind, bucket))).await?;
                    continue;
                }
                // The scan may still show an upload that was aborted just before its bucket was deleted.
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

    /// Frees those of `ids` that are garbage and not pinned. The ids must be distinct: what is freed here
    /// stays visible until it is committed, so a repeated id would be freed twice.
    async fn free_all(&self, ids: Vec<DataId>) -> Result<(), Fault> {
        match self.free_together(&ids).await {
            // Damage in the space map fails a whole record, which must not keep the other ids in it for good.
            Err(Fault::Damaged(_)) if ids.len() > 1 => {
                let mut result = Ok(());
                for data in ids {
                    result = result.and(self.free_together(&[data]).await);
                }
                result
            }
            result => result,
        }
    }

    async fn free_together(&self, ids: &[DataId]) -> Result<(), Fault> {
        let mut change = Change::default();
        let mut first_fault = None;
        for &data in ids {
            // Look at the pins first and at the mark second. A body that is still being written has a mark
            // too, but its writer removes the mark before it unpins. And nobody pins data that is already
            // garbage.
            if !self.shard.pins.defer_gc(data) {
                first_fault = first_fault.or(self.free(data, &mut change).await.err());
            }
        }
        self.shard.commit_if_longer(&mut change, 0).await?;
        first_fault.map_or(Ok(()), Err)
    }

    /// Adds the removal of one data id to `change`, if it is marked as garbage. It commits on the way as
    /// needed.
    async fn free(&self, data: DataId, change: &mut Change) -> Result<(), Fault> {
        let mark = keys::garbage(data);
        if !self.shard.contains(&mark).await? {
            return Ok(());
        }
        let prefix = keys::data_prefix(data);
        let mut rows = self.shard.scan(&prefix, &after_prefix(&prefix)).await?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalog::BucketId;
    use crate::index::fixture::formatted;
    use crate::placement::Scheme;
    use crate::schema::{BLOCK, Chunk};
    use crate::shard::fixture::{until_idle, with_shard};
    use crate::space::Headroom;

    const DATA: DataId = DataId { boot: 1, serial: 0 };

    /// Commits a page with one chunk under [`DATA`].
    async fn commit_page(shard: &Shard) {
        let _pin = shard.pin_guard(DATA);
        let columns = shard.allocate(Scheme::copies(1), BLOCK, true, Headroom::None).await.unwrap().columns;
        shard.release_when_unpinned(DATA, columns[0]);
        let page = Page(vec![Chunk::new(1, columns)]);
        let mut change = Change::default();
        change.mark_chunks_used(DATA, &page.0);
        change.put(&DataRow::Page(0).key(DATA), &page);
        shard.commit(change).await.unwrap();
    }

    async fn mark_garbage(shard: &Shard) {
        let mut change = Change::default();
        change.mark_garbage(DATA);
        shard.commit(change).await.unwrap();
    }

    /// Whether the page's row and the garbage mark exist, and how many bytes are in use.
    async fn remains(shard: &Shard) -> (bool, bool, usize) {
        until_idle().await;
        let has_page = shard.contains(&DataRow::Page(0).key(DATA)).await.unwrap();
        let has_mark = shard.contains(&keys::garbage(DATA)).await.unwrap();
        (has_page, has_mark, shard.index.recorded_bytes() as usize)
    }

    #[test]
    fn garbage_is_freed_only_when_its_last_pin_ends() {
        with_shard(&formatted(0), async |shard| {
            GarbageCollector::start(shard.clone());
            commit_page(&shard).await;
            let reader = shard.pin_guard(DATA);
            mark_garbage(&shard).await;
            assert_eq!(remains(&shard).await, (true, true, BLOCK));
            drop(reader);
            assert_eq!(remains(&shard).await, (false, false, 0));
        });
    }

    #[test]
    fn queued_data_without_a_mark_is_kept() {
        with_shard(&formatted(0), async |shard| {
            GarbageCollector::start(shard.clone());
            commit_page(&shard).await;
            shard.gc_queue.push(DATA);
            assert_eq!(remains(&shard).await, (true, false, BLOCK));
        });
    }

    #[test]
    fn garbage_from_before_a_power_cut_is_found_by_its_mark() {
        let drive = formatted(0);
        with_shard(&drive, async |shard| {
            commit_page(&shard).await;
            mark_garbage(&shard).await;
        });
        with_shard(&drive, async |shard| {
            assert_eq!(remains(&shard).await, (true, true, BLOCK));
            GarbageCollector::start(shard.clone());
            assert_eq!(remains(&shard).await, (false, false, 0));
        });
    }

    #[test]
    fn garbage_that_the_space_map_cannot_free_holds_up_no_other() {
        with_shard(&formatted(0), async |shard| {
            commit_page(&shard).await;
            mark_garbage(&shard).await;
            let columns =
                shard.allocate(Scheme::copies(1), BLOCK, true, Headroom::None).await.unwrap().columns;
            let (never_marked_used, mut change) = (DataId { serial: 1, ..DATA }, Change::default());
            change.put(&DataRow::Page(0).key(never_marked_used), &Page(vec![Chunk::new(1, columns)]));
            change.put(&keys::garbage(never_marked_used), &());
            shard.commit(change).await.unwrap();
            GarbageCollector::start(shard.clone());
            assert_eq!(remains(&shard).await, (false, false, 0));
            assert!(shard.contains(&keys::garbage(never_marked_used)).await.unwrap());
        });
    }

    #[test]
    fn a_sweep_removes_the_rows_of_a_deleted_bucket() {
        with_shard(&formatted(0), async |shard| {
            GarbageCollector::start(shard.clone());
            until_idle().await;
            let orphan = keys::bucket_prefix(keys::LIFECYCLE_PROGRESS, BucketId(1));
            shard.put(&orphan, &()).await.unwrap();
            shard.gc_queue.request_orphan_sweep();
            until_idle().await;
            assert!(!shard.contains(&orphan).await.unwrap());
        });
    }
}
