//! Writes one body to the drives: it gets space from the shard, fills chunks, and records each full page of
//! chunks.

use std::collections::VecDeque;
use std::rc::Rc;

use super::capacity::allocation_limit;
use super::page_writes::PageWrites;
use crate::chunk::{ChunkAllocation, ChunkWriter, Encryptor, WriteBatch, split_off};
use crate::cipher::DataKey;
use crate::device::ZONE;
use crate::runtime::{Arena, Buffer, Permit, oneshot, spawn_with_result};
use crate::schema::{Attributes, BLOCK, ObjectName, Page, ShardId, SmallBody};
use crate::shard::objects::{Allocate, BodyLocation, RecordPage};
use crate::shard::{StoreError, WritePlan};
use crate::store::context::{DataPin, StoreContext};

/// How many buffers one upload may have in flight at the drives.
const WRITES_PER_UPLOAD: usize = 16;

/// The state of one body while it is being written.
pub struct BodyWriter<'a> {
    context: &'a Rc<StoreContext>,
    name: &'a ObjectName,
    attributes: &'a Attributes,
    plan: Option<WritePlan>,
    /// Whether some chunk of an earlier page is not in the plan's scheme.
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
    page: PageWrites,
    page_number: u32,
    /// Writes that have not been submitted yet, with one entry for each buffer.
    pub batch: Vec<WriteBatch>,
    /// The previous page, while it is being flushed and recorded. The result says whether it fell back.
    recording: Option<oneshot::Receiver<Result<bool, StoreError>>>,
}

/// Whether some chunk of the page has had to use another scheme than the plan's.
fn has_fallen_back(page: &Page, plan: WritePlan) -> bool {
    page.0.iter().any(|chunk| chunk.scheme() != plan.scheme)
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
            _parity: Vec::new(),
            shard: context.router.shard_of(name),
            expected,
            written: 0,
            encryptor: key.map(Encryptor::new),
            pin: None,
            allocations: VecDeque::new(),
            page: PageWrites::default(),
            page_number: 0,
            batch: Vec::new(),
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
            if !self.page.wait_for_oldest().await {
                return Ok(Buffer::from_heap(wanted.min(BLOCK)));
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
                self.page.chunks.push(full.finish(&mut writes));
            }
            self.batch.push(writes);
        }
        Ok(())
    }

    /// Starts the writes of the batch, after waiting for older ones if too many are in flight. If one of those
    /// has failed, it moves the page off that drive.
    pub async fn submit(&mut self) -> Result<(), StoreError> {
        while self.page.in_flight() + self.batch.len() > WRITES_PER_UPLOAD
            && self.page.wait_for_oldest().await
        {}
        self.start_batch();
        if self.page.has_failures() {
            self.finish_chunk();
            // This space may be on the same drive. It is released with the pin.
            self.allocations.clear();
            let (pin, plan) = (self.data_pin(), self.plan(self.expected)?);
            Box::pin(self.page.complete(&pin, plan)).await?;
        }
        Ok(())
    }

    fn data_pin(&self) -> Rc<DataPin> {
        self.pin.clone().expect("space was allocated under a pin")
    }

    fn start_batch(&mut self) {
        for writes in self.batch.drain(..) {
            self.page.start(self.pin.clone().expect("space was allocated under a pin"), writes);
        }
    }

    /// Ends the chunk that is being filled, even if it has space left, and starts all remaining writes.
    fn finish_chunk(&mut self) {
        if let Some(chunk_writer) = self.chunk_writer.take() {
            self.page.chunks.push(chunk_writer.finish(self.batch.push_mut(WriteBatch::default())));
        }
        self.start_batch();
    }

    /// Begins a new chunk if none is being filled. First it records the page if that is full, and asks the
    /// shard for more space if none is left.
    async fn ensure_chunk_writer(&mut self) -> Result<(), StoreError> {
        if self.chunk_writer.is_some() {
            return Ok(());
        }
        let page_bytes = u64::from(self.context.limits.page_blocks) * BLOCK as u64;
        let plan = self.plan(self.expected)?;
        if let Some(pin) = self.pin.clone().filter(|_| self.written.is_multiple_of(page_bytes)) {
            let (writes, number) = (self.end_page().await?, self.page_number);
            self.recording = Some(spawn_with_result(async move {
                let page = writes.flush(&pin, plan).await?;
                let fell_back = has_fallen_back(&page, plan);
                pin.context.router.call(pin.shard, RecordPage { data: pin.data, number, page }).await?;
                Ok(fell_back)
            }));
            self.page_number += 1;
        }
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
        self.chunk_writer = Some(ChunkWriter::new(allocation));
        Ok(())
    }

    /// Starts the page's last writes, waits until the page before it has been recorded, and returns the page.
    async fn end_page(&mut self) -> Result<PageWrites, StoreError> {
        self.submit().await?;
        self.finish_chunk();
        if let Some(earlier_page) = self.recording.take() {
            self.fell_back |= earlier_page.await?;
        }
        Ok(std::mem::take(&mut self.page))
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
        let (writes, pin, plan) = (self.end_page().await?, self.data_pin(), self.plan(self.expected)?);
        let page = writes.flush(&pin, plan).await?;
        Ok(BodyLocation::Written {
            fell_back: self.fell_back || has_fallen_back(&page, plan),
            last: RecordPage { data: pin.data, number: self.page_number, page },
            page_blocks: self.context.limits.page_blocks,
        })
    }
}
