//! [`Change`]: one record of a shard's index, while it is being built.

use serde::Serialize;
use smallvec::SmallVec;

use crate::array::Extent;
use crate::catalog::{BucketId, RemoteId};
use crate::index::{Batch, row};
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    BucketCounter, Chunk, DataId, Layout, Page, QueueEntry, RemoteCounter, RemoteFailure, Segment,
};

/// Rows to write and delete, space to mark as used or free, and counters to adjust, all of which take effect
/// together. The fields beside `batch` list what `Shard::commit` must do in memory once the record is
/// durable.
#[derive(Default)]
pub struct Change {
    pub batch: Batch,
    /// Space that the record takes, with the data id under which it was allocated.
    pub used: Vec<(DataId, Extent)>,
    /// Space that the record gives up, with the data id whose pins must end before it is reused.
    pub freed: Vec<(DataId, Extent)>,
    /// Data that the record marks as garbage.
    pub garbage: Vec<DataId>,
    /// The buckets whose counters the record changes.
    pub counted_buckets: SmallVec<[BucketId; 1]>,
    pub has_ilm_entries: bool,
    /// New outbox entries. They become rows only at the commit, which gives them their ids.
    pub queue_entries: Vec<(RemoteId, QueueEntry)>,
}

impl Change {
    pub fn put(&mut self, key: &[u8], value: &impl Serialize) {
        self.batch.put(key, &row::encode(value));
    }

    /// Adjusts a bucket's counter for something that counted as `before` and now counts as `after`.
    pub fn count(&mut self, counter: BucketCounter, bucket: BucketId, before: u64, after: u64) {
        self.batch.add_to_counter(counter.id(bucket), after as i64 - before as i64);
        if self.counted_buckets.last() != Some(&bucket) {
            self.counted_buckets.push(bucket);
        }
    }

    pub fn mark_used(&mut self, data: DataId, extent: Extent) {
        self.batch.mark_used(extent);
        self.used.push((data, extent));
    }

    pub fn mark_free(&mut self, data: DataId, extent: Extent) {
        self.batch.mark_free(extent);
        self.freed.push((data, extent));
    }

    pub fn mark_chunks_used(&mut self, data: DataId, chunks: &[Chunk]) {
        chunks.iter().flat_map(Chunk::extents).for_each(|extent| self.mark_used(data, extent));
    }

    pub fn mark_chunks_free(&mut self, data: DataId, chunks: &[Chunk]) {
        chunks.iter().flat_map(Chunk::extents).for_each(|extent| self.mark_free(data, extent));
    }

    /// Leaves the data's rows and space to the garbage collector, since they may be too many for one record.
    pub fn mark_garbage(&mut self, data: DataId) {
        self.put(&keys::garbage(data), &());
        self.garbage.push(data);
    }

    /// Frees a body whose head or part row this record replaces or deletes. A small body is freed by this
    /// record itself, and a large one by the garbage collector.
    pub fn free_segment(&mut self, segment: &Segment) {
        match &segment.layout {
            Layout::Empty => {}
            Layout::Inline => self.batch.delete(&DataRow::Inline.key(segment.data)),
            Layout::Direct(chunk) => self.mark_chunks_free(segment.data, std::slice::from_ref(chunk)),
            Layout::Paged { .. } | Layout::Parts => self.mark_garbage(segment.data),
        }
    }

    /// Like [`Self::free_segment`], but it leaves a small body to the garbage collector too. This is for a
    /// record that frees thousands, since each zone that it changed would add a row of the space map to it.
    pub fn free_segment_later(&mut self, segment: &Segment) {
        if let Layout::Direct(chunk) = &segment.layout {
            self.put(&DataRow::Page(0).key(segment.data), &Page(vec![chunk.clone()]));
            self.mark_garbage(segment.data);
        } else {
            self.free_segment(segment);
        }
    }

    /// Adds `counts` to a remote's counters if `sign` is 1, and subtracts them if it is -1.
    pub fn count_for_remote(
        &mut self,
        remote: RemoteId,
        counts: impl IntoIterator<Item = (RemoteCounter, u64)>,
        sign: i64,
    ) {
        counts.into_iter().for_each(|(counter, amount)| {
            self.batch.add_to_counter(counter.id(remote), sign * amount as i64)
        });
    }

    /// Adds an entry to the remote's queue in the outbox.
    pub fn queue(&mut self, remote: RemoteId, entry: QueueEntry) {
        self.count_for_remote(remote, entry.counters(), 1);
        self.queue_entries.push((remote, entry));
    }

    /// Turns the outbox entries into rows, under ids from `new_id`. Returns the remote of each.
    pub fn write_queue_entries(&mut self, mut new_id: impl FnMut() -> DataId) -> Vec<RemoteId> {
        let written = std::mem::take(&mut self.queue_entries).into_iter().map(|(remote, entry)| {
            self.put(&keys::queue_entry(remote, new_id()), &entry);
            remote
        });
        written.collect()
    }

    /// Records, for the operator to see and retry, that the outbox entry `id` has failed.
    pub fn add_failure(&mut self, remote: RemoteId, id: DataId, failure: &RemoteFailure) {
        self.count_for_remote(remote, [(RemoteCounter::Failures, 1)], 1);
        self.put(&keys::failure(remote, id), failure);
    }

    pub fn remove_failure(&mut self, remote: RemoteId, id: DataId) {
        self.count_for_remote(remote, [(RemoteCounter::Failures, 1)], -1);
        self.batch.delete(&keys::failure(remote, id));
    }
}
