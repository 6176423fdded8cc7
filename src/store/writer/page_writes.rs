//! The chunks of one page of a body on their way to the drives, and what happens when a drive fails them.
//!
//! A body streams through, so most of its bytes are no longer in memory when a write or a flush fails. The
//! chunks that lack a column are therefore read back from their other columns, and written into new space.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use crate::array::{DriveResults, WriteRetries};
use crate::chunk::{ChunkAllocation, FailedWrite, FetchedBlocks, WriteBatch, rewrite};
use crate::runtime::{Buffer, oneshot, spawn_with_result};
use crate::schema::{Chunk, Page};
use crate::shard::objects::Allocate;
use crate::shard::{StoreError, WritePlan};
use crate::store::context::DataPin;

#[derive(Default)]
pub struct PageWrites {
    /// The page's finished chunks.
    pub chunks: Vec<Chunk>,
    /// One entry for each buffer, oldest first.
    in_flight: VecDeque<oneshot::Receiver<Vec<FailedWrite>>>,
    failed: Vec<FailedWrite>,
    retries: WriteRetries,
}

fn results_of(failed: &[FailedWrite]) -> DriveResults {
    failed.iter().map(|write| (write.extent.drive, Err(write.fault.clone()))).collect()
}

impl PageWrites {
    /// How many buffers are being written.
    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
    }

    /// Starts the writes of one buffer. They share the pin, so that an upload that fails can't free space that
    /// is still being written.
    pub fn start(&mut self, pin: Rc<DataPin>, writes: WriteBatch) {
        self.in_flight.push_back(spawn_with_result(async move {
            let _queued = pin.context.io_scheduler.admit_bulk_write().await;
            writes.run_and_keep_failed(&pin.context.drives).await
        }));
    }

    /// Waits for the writes of the oldest buffer. Returns false if none is in flight.
    pub async fn wait_for_oldest(&mut self) -> bool {
        let Some(oldest) = self.in_flight.pop_front() else { return false };
        self.failed.extend(oldest.await);
        true
    }

    /// Whether a write is known to have failed. Its buffer is kept until [`Self::complete`].
    pub fn has_failures(&self) -> bool {
        !self.failed.is_empty()
    }

    /// Waits for all writes, and rewrites the chunks in which one has failed. Every write must belong to one
    /// of `chunks`.
    pub async fn complete(&mut self, pin: &DataPin, plan: WritePlan) -> Result<(), StoreError> {
        while self.wait_for_oldest().await {}
        if self.has_failures() {
            let failed = std::mem::take(&mut self.failed);
            self.retries.prepare(&pin.context.drives, results_of(&failed)).await?;
            let is_broken = |chunk: &Chunk| {
                chunk.extents().any(|column| failed.iter().any(|write| column.contains(&write.extent)))
            };
            Box::pin(self.rewrite_chunks(pin, plan, is_broken, &failed)).await?;
        }
        Ok(())
    }

    /// Makes the page's chunks durable, which they must be before a record points at them.
    pub async fn flush(mut self, pin: &DataPin, plan: WritePlan) -> Result<Page, StoreError> {
        self.complete(pin, plan).await?;
        loop {
            let mut ids = Vec::from_iter(self.chunks.iter().flat_map(Chunk::drives));
            ids.sort_unstable();
            ids.dedup();
            let mut failures = pin.context.drives.flush_each(ids).await;
            failures.retain(|(_, flushed)| flushed.is_err());
            if failures.is_empty() {
                return Ok(Page(self.chunks));
            }
            self.retries.prepare(&pin.context.drives, failures.clone()).await?;
            let is_broken =
                |chunk: &Chunk| chunk.drives().any(|id| failures.iter().any(|(other, _)| *other == id));
            Box::pin(self.rewrite_chunks(pin, plan, is_broken, &[])).await?;
        }
    }

    async fn rewrite_chunks(
        &mut self,
        pin: &DataPin,
        plan: WritePlan,
        is_broken: impl Fn(&Chunk) -> bool,
        failed: &[FailedWrite],
    ) -> Result<(), StoreError> {
        let _permit = pin.context.rewrites.acquire().await;
        for chunk in std::mem::take(&mut self.chunks) {
            if !is_broken(&chunk) {
                self.chunks.push(chunk);
                continue;
            }
            loop {
                match try_rewrite(pin, plan, &chunk, failed).await {
                    Ok(chunks) => break self.chunks.extend(chunks),
                    Err(Failure::Writes(results)) => {
                        self.retries.prepare(&pin.context.drives, results).await?
                    }
                    Err(Failure::Other(error)) => return Err(error),
                }
            }
        }
        Ok(())
    }
}

/// Why one attempt to rewrite a chunk has failed. After failed writes, another may be made.
enum Failure {
    Writes(DriveResults),
    Other(StoreError),
}

/// Writes the bytes of `old` into new space. They come from its drives, and from its `failed` writes.
async fn try_rewrite(
    DataPin { context, shard, data }: &DataPin,
    plan: WritePlan,
    old: &Chunk,
    failed: &[FailedWrite],
) -> Result<Vec<Chunk>, Failure> {
    let mut allocations = VecDeque::<ChunkAllocation>::new();
    let allocate = async |bytes| {
        if allocations.is_empty() {
            let allocated = context.router.call(*shard, Allocate { data: Some(*data), bytes, plan }).await;
            allocations = allocated.map_err(Failure::Other)?.1.into();
        }
        Ok(allocations.pop_front().expect("an allocation is not empty"))
    };
    let read = async |bytes: Range<usize>| {
        let mut fetched =
            FetchedBlocks::read(&context.drives, old, bytes.clone(), Buffer::new(bytes.len())).await;
        fetched.fill_from(old, failed);
        let verified = fetched.verify_and_rebuild(&context.drives, old, &context.rebuilds).await;
        verified.map(|()| fetched.into_buffer()).map_err(|fault| Failure::Other(fault.into()))
    };
    let write = async |writes: WriteBatch| match &writes.run_and_keep_failed(&context.drives).await[..] {
        [] => Ok(()),
        failed => Err(Failure::Writes(results_of(failed))),
    };
    rewrite(old, allocate, read, write).await
}
