//! One record, and what must follow in memory once it is durable.

use serde::Serialize;

use crate::array::Extent;
use crate::catalog::{BucketId, RemoteId};
use crate::index::{Batch, row};
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    BucketCounter, Chunk, DataId, Layout, QueueEntry, RemoteCounter, RemoteFailure, Segment,
};

#[derive(Default)]
pub struct Change {
    pub batch: Batch,
    pub used: Vec<(DataId, Extent)>,
    pub freed: Vec<(DataId, Extent)>,
    pub garbage: Vec<DataId>,
    pub has_ilm_entries: bool,
    pub queue_entries: Vec<(RemoteId, QueueEntry)>,
}

impl Change {
    pub fn put(&mut self, key: &[u8], value: &impl Serialize) {
        self.batch.put(key, &row::encode(value));
    }

    /// Notes that something that counted as `before` now counts as `after`.
    pub fn count(&mut self, counter: BucketCounter, bucket: BucketId, before: u64, after: u64) {
        self.batch.add_to_counter(counter.id(bucket), after as i64 - before as i64);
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

    /// Leaves the data's rows and space to the reaper, which frees them in bounded records.
    pub fn mark_garbage(&mut self, data: DataId) {
        self.put(&keys::garbage(data), &());
        self.garbage.push(data);
    }

    /// Gives up a segment whose head or part row this record replaces or deletes.
    pub fn free_segment(&mut self, segment: &Segment) {
        match &segment.layout {
            Layout::Empty => {}
            Layout::Inline => self.batch.delete(&DataRow::Inline.key(segment.data)),
            Layout::Direct(chunk) => self.mark_chunks_free(segment.data, std::slice::from_ref(chunk)),
            Layout::Paged { .. } | Layout::Parts => self.mark_garbage(segment.data),
        }
    }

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

    pub fn add_failure(&mut self, remote: RemoteId, id: DataId, failure: &RemoteFailure) {
        self.count_for_remote(remote, [(RemoteCounter::Failures, 1)], 1);
        self.put(&keys::failure(remote, id), failure);
    }

    pub fn remove_failure(&mut self, remote: RemoteId, id: DataId) {
        self.count_for_remote(remote, [(RemoteCounter::Failures, 1)], -1);
        self.batch.delete(&keys::failure(remote, id));
    }
}
