//! Writes one body to the drives: it gets space from the shard, fills chunks, and records each full page of
//! chunks.

use std::collections::VecDeque;
use std::rc::Rc;

use super::capacity::allocation_limit;
use crate::array::DriveId;
use crate::chunk::{ChunkAllocation, ChunkWriter, Encryptor, WriteBatch, split_off};
use crate::cipher::DataKey;
use crate::device::{Fault, ZONE};
use crate::runtime::{Arena, Buffer, Permit, oneshot, spawn_with_result};
use crate::schema::{Attributes, BLOCK, ObjectName, Page, ShardId, SmallBody};
use crate::shard::objects::{Allocate, BodyLocation, RecordPage};
use crate::shard::{StoreError, WritePlan};
use crate::store::context::{DataPin, StoreContext};

/// How many buffers one upload may have in flight at the drives.
const WRITES_PER_UPLOAD: usize = 16;

type PendingIo = oneshot::Receiver<Result<(), Fault>>;

/// The state of one body while it is being written.
pub struct BodyWriter<'a> {
    context: &'a Rc<StoreContext>,
    name: &'a ObjectName,
    attributes: &'a Attributes,
    plan: Option<WritePlan>,
    /// Whether some chunk has had to use the plan's fallback scheme.
    fell_back: bool,
    /// Transfer memory for the parity of the stripe that is being filled.
    _parity: Vec<Permit>,
    shard: ShardId,
    pub expected: Option<u64>,
    pub written: u64,
    encryptor: Option<Encryptor>,
    /// Set by the first allocation, which makes the body's data id.
    pub pin: Option<Rc<DataPin>>,
    /// Space for the next chunks.
    allocations: VecDeque<ChunkAllocation>,
    pub chunk_writer: Option<ChunkWriter>,
    /// The finished chunks of the current page.
    page: Page,
    page_number: u32,
    /// Writes that have not been submitted yet, with one entry for each buffer.
    pub batch: Vec<WriteBatch>,
    /// The drives that have been written to since the last flush.
    written_to: Vec<DriveId>,
    writes: VecDeque<PendingIo>,
    /// The previous page, while it is being flushed and recorded.
    recording: Option<PendingIo>,
}

impl<'a> BodyWriter<'a> {
    /// `expected` is the body's length, if that is known. With a `key`, the body is encrypted.
    pub fn new(
        context: &'a Rc<StoreContext>,
        name: &'a ObjectName,
        attributes: &'a Attributes,
        expected: Option<u64>,
        key: Option<&DataKey>,
    ) -> Self {
        Self {
            context,
            name,
            attributes,
            plan: None,
            fell_back: false,
            chunk_writer: None,
            written_to: Vec::new(),
            _parity: Vec::new(),
            shard: context.router.shard_of(name),
            expected,
            written: 0,
            encryptor: key.map(Encryptor::new),
            pin: None,
            allocations: VecDeque::new(),
            page: Page::default(),
            page_number: 0,
            batch: Vec::new(),
            writes: VecDeque::new(),
            recording: None,
        }
    }

    /// Returns the body's plan. The first call makes it, with the `size` that is known then.
    pub fn plan(&mut self, size: Option<u64>) -> Result<WritePlan, StoreError> {
        if let Some(plan) = self.plan {
            return Ok(plan);
        }
        let plan = self.context.planner.plan(self.name, self.attributes, size)?;
        for _ in (0..plan.scheme.parity).filter(|_| !plan.scheme.is_copies()) {
            self._parity.push(self.context.memory.take_block()?);
        }
        Ok(*self.plan.insert(plan))
    }

    /// Gets a buffer from the arena, waiting for this upload's own writes if need be. If that frees none, it
    /// takes one block from the heap.
    pub async fn next_buffer(&mut self) -> Result<Buffer, StoreError> {
        // With one byte to spare, the last buffer is also the one that finds the end of the body.
        let left = self.expected.map_or(u64::MAX, |expected| expected.saturating_sub(self.written) + 1);
        let wanted = left.min(Arena::LARGE as u64) as usize;
        loop {
            if let Some(buffer) = Buffer::from_arena(wanted) {
                return Ok(buffer);
            }
            self.submit().await?;
            match self.writes.pop_front() {
                Some(oldest) => oldest.await?,
                None => return Ok(Buffer::from_heap(wanted.min(BLOCK))),
            }
        }
    }

    /// Adds a buffer to the chunks, and its writes to the batch. It must hold whole blocks, or the body's
    /// last bytes.
    pub async fn write(&mut self, buffer: Buffer) -> Result<(), StoreError> {
        let mut next = Some(buffer).filter(|buffer| !buffer.is_empty());
        while let Some(mut buffer) = next.take() {
            self.ensure_chunk_writer().await?;
            let (chunk_writer, mut writes) = (
                self.chunk_writer.as_mut().expect("there is a chunk with free space"),
                WriteBatch::default(),
            );
            if buffer.len() > chunk_writer.remaining() {
                let rest = Buffer::new(buffer.len() - chunk_writer.remaining());
                next = Some(split_off(&mut buffer, chunk_writer.remaining(), rest));
            }
            self.written += buffer.len() as u64;
            chunk_writer.append(buffer, self.encryptor.as_mut(), &mut writes);
            if let Some(full) = self.chunk_writer.take_if(|chunk_writer| chunk_writer.remaining() == 0) {
                self.page.0.push(full.finish(&mut writes));
            }
            self.batch.push(writes);
        }
        Ok(())
    }

    /// Starts the writes of the batch, after waiting for older ones if too many are in flight.
    pub async fn submit(&mut self) -> Result<(), Fault> {
        while self.writes.len() + self.batch.len() > WRITES_PER_UPLOAD
            && let Some(oldest) = self.writes.pop_front()
        {
            oldest.await?;
        }
        for writes in self.batch.drain(..) {
            // Each write shares the pin, so that an upload that fails can't free space that is still being
            // written.
            let pin = self.pin.clone().expect("space was allocated under a pin");
            self.writes.push_back(spawn_with_result(async move {
                let _queued = pin.context.io_scheduler.admit_bulk_write().await;
                writes.run(&pin.context.drives).await
            }));
        }
        Ok(())
    }

    /// Begins a new chunk if none is being filled. First it records the page if that is full, and asks the
    /// shard for more space if none is left.
    async fn ensure_chunk_writer(&mut self) -> Result<(), StoreError> {
        if self.chunk_writer.is_some() {
            return Ok(());
        }
        let page_bytes = u64::from(self.context.limits.page_blocks) * BLOCK as u64;
        if let Some(pin) = self.pin.clone().filter(|_| self.written.is_multiple_of(page_bytes)) {
            let flushed = self.start_flush().await?;
            let record =
                RecordPage { data: pin.data, number: self.page_number, page: std::mem::take(&mut self.page) };
            self.recording = Some(spawn_with_result(async move {
                flushed.await?;
                pin.context.router.call(pin.shard, record).await
            }));
            self.page_number += 1;
        }
        let plan = self.plan(self.expected)?;
        if self.allocations.is_empty() {
            let left =
                self.expected.map_or(ZONE as u64, |expected| expected.saturating_sub(self.written).max(1));
            let stripe = u64::from(plan.scheme.data) * BLOCK as u64;
            let whole_stripes =
                (allocation_limit(self.context, left, plan.scheme.drives()) / stripe).max(1) * stripe;
            let bytes = left.min(whole_stripes).min(page_bytes - self.written % page_bytes) as usize;
            let (data, allocations) = self
                .context
                .router
                .call(self.shard, Allocate { data: self.pin.as_ref().map(|pin| pin.data), bytes, plan })
                .await?;
            self.pin.get_or_insert_with(|| {
                Rc::new(DataPin { context: self.context.clone(), shard: self.shard, data })
            });
            self.allocations = allocations.into();
        }
        let allocation = self.allocations.pop_front().expect("an allocation is not empty");
        self.fell_back |=
            (allocation.data_columns, allocation.columns.len()) != (plan.scheme.data, plan.scheme.drives());
        self.written_to.extend(allocation.columns.iter().map(|column| column.drive));
        self.chunk_writer = Some(ChunkWriter::new(allocation));
        Ok(())
    }

    /// Submits the batch, and returns a future that makes all writes so far durable. They must be durable
    /// before a record points at them.
    async fn start_flush(&mut self) -> Result<impl Future<Output = Result<(), Fault>> + use<>, Fault> {
        self.submit().await?;
        if let Some(earlier_page) = self.recording.take() {
            earlier_page.await?;
        }
        let (writes, drives) = (std::mem::take(&mut self.writes), self.context.drives.clone());
        let mut written_to = std::mem::take(&mut self.written_to);
        written_to.sort_unstable();
        written_to.dedup();
        Ok(async move {
            for write in writes {
                write.await?;
            }
            drives.flush(written_to).await
        })
    }

    /// Encrypts a body of at most one block if need be. It is sent to the shard with its commit.
    pub fn small_body(&mut self, mut whole: Buffer) -> BodyLocation {
        let mut encryption = None;
        if let Some(encryptor) = &mut self.encryptor {
            encryptor.encrypt(&mut whole, &mut encryption);
        }
        BodyLocation::Small(SmallBody { bytes: whole.to_vec(), encryption })
    }

    /// Writes the last bytes, and flushes everything.
    pub async fn finish(&mut self, last: Buffer) -> Result<BodyLocation, StoreError> {
        self.write(last).await?;
        if let Some(chunk_writer) = self.chunk_writer.take() {
            self.page.0.push(chunk_writer.finish(self.batch.push_mut(WriteBatch::default())));
        }
        self.start_flush().await?.await?;
        let page = std::mem::take(&mut self.page);
        let data = self.pin.as_ref().expect("space was allocated under a pin").data;
        Ok(BodyLocation::Written {
            last: RecordPage { data, number: self.page_number, page },
            page_blocks: self.context.limits.page_blocks,
            fell_back: self.fell_back,
        })
    }
}
