//! One record, and what must follow in memory once it is durable.

use serde::Serialize;

use super::Shard;
use crate::array::Extent;
use crate::catalog::{BucketId, RemoteId};
use crate::device::Fault;
use crate::index::{Batch, row};
use crate::schema::keys::{self, DataRow};
use crate::schema::{BucketCounter, Chunk, DataId, Layout, QueueEntry, Segment};

#[derive(Default)]
pub struct Change {
    pub batch: Batch,
    claimed: Vec<(DataId, Extent)>,
    freed: Vec<(DataId, Extent)>,
    garbage: Vec<DataId>,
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
        self.claimed.push((data, extent));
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
}

impl Shard {
    pub async fn commit(&self, mut change: Change) -> Result<(), Fault> {
        let queues = self.number_chores(&mut change);
        let result = self.index.commit(change.batch).await;
        // After any other fault the record may be on the drive, so its space is not ours to reuse.
        if result != Err(Fault::Full) {
            change.claimed.iter().for_each(|&(data, extent)| self.settle_grant(data, extent));
        }
        result?;
        change.freed.into_iter().for_each(|(data, extent)| self.release_when_unheld(data, extent));
        change.garbage.into_iter().for_each(|data| self.reaper.look_at(data));
        queues.into_iter().for_each(|remote| self.announce_chore(remote));
        if change.has_ilm_entries && !self.has_ilm_entries.replace(true) {
            self.has_work.notify();
        }
        Ok(())
    }
}
