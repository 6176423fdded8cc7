//! The read pipeline: it finds the blocks of a range, reads ahead, and verifies and decrypts each block.
//!
//! A block that is bad or missing is rebuilt from the rest of its stripe, and reported to the shard for
//! repair. If the drives can't supply it, and a cloud pool has the version too, the reader continues from the
//! pool.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use super::cloud_pools::CloudPools;
use super::context::{DataPin, StoreContext};
use super::encryption::unwrap_data_key;
use crate::chunk::FetchedBlocks;
use crate::cipher::{DataKey, WrappingKey};
use crate::device::Fault;
use crate::runtime::{Arena, Buffer, Permit, oneshot, spawn_with_result};
use crate::schema::{
    BLOCK, BlockEncryption, Chunk, Head, Layout, Part, PartTable, Segment, ShardId, SmallBody, TieringStage,
};
use crate::shard::StoreError;
use crate::shard::job_state::RepairRequest;
use crate::shard::objects::{GetInline, GetPage, GetParts, Open, Opened, VersionRef};
use crate::shard::outbox::PoolReader;

/// How many reads ahead a core's transfers share among them.
const READS_PER_CORE: usize = 64;
/// The least and the most that one client's reader gets of those.
const READS_PER_READER: (usize, usize) = (5, 16);
/// A job reads less far ahead. The remote that it sends to may be slow, and clients need the buffers more.
const READS_PER_JOB: usize = 3;

/// A version whose data is pinned. It stays readable even if it is overwritten or deleted meanwhile.
pub struct OpenObject {
    pub head: Box<Head>,
    context: Rc<StoreContext>,
    shard: ShardId,
    inline: Option<SmallBody>,
    parts: PartTable,
    pin: Option<DataPin>,
}

impl OpenObject {
    pub(super) async fn open(context: &Rc<StoreContext>, target: VersionRef) -> Result<Self, StoreError> {
        let shard = context.router.shard_of(&target.name);
        let Opened { head, inline, parts, is_pinned } = context.router.call(shard, Open(target)).await?;
        let pin = is_pinned.then(|| DataPin { context: context.clone(), shard, data: head.segment.data });
        Ok(Self { head, context: context.clone(), shard, inline, parts, pin })
    }

    /// Returns the part at `position` of a multipart object, counted from zero, and its range of bytes in the
    /// object.
    pub async fn part(&self, position: usize) -> Result<Option<(Part, Range<u64>)>, StoreError> {
        let Some((number, bytes)) = self.parts.iter().nth(position) else { return Ok(None) };
        Ok(Some((self.part_numbered(number).await?, bytes)))
    }

    /// Returns up to `limit` of the parts whose numbers are greater than `number`.
    pub async fn parts_after(&self, number: usize, limit: usize) -> Result<Vec<Part>, Fault> {
        let numbers =
            self.parts.iter().map(|(number, _)| number).skip_while(|&own| usize::from(own) <= number);
        self.parts_numbered(numbers.take(limit).collect()).await
    }

    async fn parts_numbered(&self, numbers: Vec<u16>) -> Result<Vec<Part>, Fault> {
        self.context.router.call(self.shard, GetParts { data: self.head.segment.data, numbers }).await
    }

    async fn part_numbered(&self, number: u16) -> Result<Part, Fault> {
        Ok(self.parts_numbered(vec![number]).await?.remove(0))
    }

    /// Begins to read a range for a client. `customer` is the key for an object that is encrypted with SSE-C.
    pub fn read(mut self, range: Range<u64>, customer: Option<&WrappingKey>) -> Result<Reader, StoreError> {
        if range.end - range.start <= BLOCK as u64 {
            self.context.io_scheduler.record_small_read();
        }
        let key = unwrap_data_key(&self.context.node_key, &self.head.attributes, customer)?;
        // A download may last long, and has no more use for up to 36 KiB of metadata and tags.
        (self.head.attributes.properties, self.head.attributes.tags) = Default::default();
        self.into_reader(range, ReadPurpose::Client, key)
    }

    /// Begins to read a range for a job, which may read several ranges at once. The job must run on the
    /// shard's own core.
    pub fn read_for(&self, purpose: ReadPurpose, range: Range<u64>) -> Result<Reader, StoreError> {
        let key = match purpose {
            ReadPurpose::Tiering => None,
            _ => unwrap_data_key(&self.context.node_key, &self.head.attributes, None)?,
        };
        let (context, shard) = (self.context.clone(), self.shard);
        let pin = self.pin.as_ref().map(DataPin::duplicate);
        let duplicate = Self {
            head: self.head.clone(),
            context,
            shard,
            inline: self.inline.clone(),
            parts: self.parts.clone(),
            pin,
        };
        duplicate.into_reader(range, purpose, key)
    }

    fn into_reader(
        self,
        range: Range<u64>,
        purpose: ReadPurpose,
        key: Option<DataKey>,
    ) -> Result<Reader, StoreError> {
        assert!(range.end <= self.head.summary.size);
        let pool_copy = self
            .head
            .pool_copy()
            .filter(|copy| matches!(copy.stage, TieringStage::Moving | TieringStage::PoolOnly));
        Ok(Reader {
            transfer: Some(self.context.memory.take_block()?),
            pool: pool_copy
                .map(|copy| CloudPools { context: &self.context }.reader(copy).map(Box::new))
                .transpose()?,
            key,
            purpose,
            object: self,
            delivered: range.start,
            planned: range.start,
            end: range.end,
            segment: None,
            chunks: VecDeque::new(),
            reads: VecDeque::new(),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum ReadPurpose {
    Client,
    Replication,
    /// The reader returns the bytes as they are stored, so an encrypted object stays encrypted.
    Tiering,
}

/// The next verified bytes of an object, which are `range` of `buffer`.
pub struct ReadBuffer {
    pub buffer: Buffer,
    pub range: Range<usize>,
}

/// A chunk, and the offsets at which it begins in its object and in its segment.
struct LocatedChunk {
    chunk: Chunk,
    in_object: u64,
    in_segment: u64,
}

/// A read that has been planned. `bytes` are whole blocks of the chunk, and `wanted` is the part of the
/// result that the caller gets.
enum Read {
    Blocks { located: Rc<LocatedChunk>, bytes: Range<usize>, wanted: Range<usize>, fetch: Fetch },
    Inline { inline: SmallBody, wanted: Range<usize> },
}

enum Fetch {
    /// A task is reading it already.
    Ahead(oneshot::Receiver<(FetchedBlocks, Result<(), Fault>)>),
    /// It is the only read that is left, such as a small object's. It runs in the caller's task, which saves
    /// spawning one.
    OnDemand(Buffer),
}

/// Reads one range of an object, a buffer at a time. All positions are offsets in the object.
pub struct Reader {
    object: OpenObject,
    key: Option<DataKey>,
    purpose: ReadPurpose,
    /// If this is set, the bytes come from a cloud pool and not from the drives.
    pool: Option<Box<PoolReader>>,
    /// Where the next buffer for the caller begins.
    delivered: u64,
    /// Where the next read will begin.
    planned: u64,
    end: u64,
    /// The segment that was last read from.
    segment: Option<(Segment, Range<u64>)>,
    /// That segment's chunks from `planned` on, as far as they have been fetched from the shard.
    chunks: VecDeque<Rc<LocatedChunk>>,
    reads: VecDeque<Read>,
    /// The reader's block of the transfer memory. `None` while the reader is suspended.
    transfer: Option<Permit>,
}

impl Reader {
    pub fn remaining(&self) -> u64 {
        self.end - self.delivered
    }

    /// Returns the next bytes, or `None` at the end of the range.
    pub async fn next(&mut self) -> Result<Option<ReadBuffer>, Fault> {
        if self.pool.is_none() {
            match self.next_from_drives().await {
                Err(fault) => self.fall_back_to_pool(fault)?,
                next => return next,
            }
        }
        Box::pin(self.next_from_pool()).await
    }

    async fn next_from_drives(&mut self) -> Result<Option<ReadBuffer>, Fault> {
        let context = &self.object.context;
        let max_reads = if self.purpose == ReadPurpose::Client {
            context.io_scheduler.record_client_io();
            let share = READS_PER_CORE / context.memory.used_blocks();
            share.clamp(READS_PER_READER.0, READS_PER_READER.1)
        } else {
            READS_PER_JOB
        };
        while self.planned < self.end && self.reads.len() < max_reads && self.plan_read().await? {}
        match self.reads.pop_front() {
            None => Ok(None),
            Some(Read::Inline { inline, wanted }) => self.deliver_inline(&inline, wanted),
            // Blocks are verified only now, so that they are still in the CPU's cache when they are sent.
            Some(Read::Blocks { located, bytes, wanted, fetch }) => {
                let (mut fetched, verified) = match fetch {
                    Fetch::Ahead(fetched) => fetched.await,
                    Fetch::OnDemand(buffer) => {
                        let drives = &self.object.context.drives;
                        (FetchedBlocks::read(drives, &located.chunk, bytes.clone(), buffer).await, Ok(()))
                    }
                };
                self.verify(&located.chunk, &mut fetched, verified).await?;
                let buffer = fetched.into_buffer();
                self.deliver(
                    located.chunk.encryption.as_ref(),
                    located.in_segment,
                    bytes.start,
                    ReadBuffer { buffer, range: wanted },
                )
            }
        }
    }

    /// Switches to the version's copy in a cloud pool. If there is none, this returns `fault`, which the
    /// drives gave.
    fn fall_back_to_pool(&mut self, fault: Fault) -> Result<(), Fault> {
        let OpenObject { head, context, .. } = &self.object;
        let copy = head.pool_copy().filter(|copy| copy.stage == TieringStage::Both);
        self.pool =
            Some(Box::new(copy.and_then(|copy| CloudPools { context }.reader(copy).ok()).ok_or(fault)?));
        self.release_buffers(0);
        Ok(())
    }

    async fn next_from_pool(&mut self) -> Result<Option<ReadBuffer>, Fault> {
        self.planned = self.delivered;
        if self.delivered >= self.end {
            return Ok(None);
        }
        let Some(located) = self.chunk_at_planned().await? else {
            let (inline, wanted) = self.plan_inline().await?;
            return self.deliver_inline(&inline, wanted);
        };
        let (from, end) = ((self.delivered - located.in_object) as usize, self.end_of_last_block());
        let (first, pool) = (from - from % BLOCK, self.pool.as_mut().expect("the reader has a pool"));
        let block = pool.block(&located.chunk, located.in_object, first / BLOCK, end).await?;
        let mut buffer = Buffer::new(block.len());
        buffer.extend_from_slice(block);
        let range =
            from - first..(self.end - located.in_object - first as u64).min(buffer.len() as u64) as usize;
        self.deliver(
            located.chunk.encryption.as_ref(),
            located.in_segment,
            first,
            ReadBuffer { buffer, range },
        )
    }

    /// Where the last block of the range ends. Blocks are aligned to the start of their segment, not of the
    /// object.
    fn end_of_last_block(&self) -> u64 {
        let mut parts = self.object.parts.iter().map(|(_, bytes)| bytes);
        let segment = parts.find(|bytes| bytes.end >= self.end).unwrap_or(0..self.object.head.summary.size);
        segment.end.min(segment.start + (self.end - segment.start).next_multiple_of(BLOCK as u64))
    }

    fn deliver_inline(
        &mut self,
        inline: &SmallBody,
        range: Range<usize>,
    ) -> Result<Option<ReadBuffer>, Fault> {
        let mut buffer = Buffer::new(inline.bytes.len());
        buffer.extend_from_slice(&inline.bytes);
        self.deliver(inline.encryption.as_ref(), 0, 0, ReadBuffer { buffer, range })
    }

    /// Decrypts a buffer if need be, and counts it as delivered. The buffer begins at byte `first` of a
    /// chunk, and that chunk begins at byte `in_segment` of its segment.
    fn deliver(
        &mut self,
        encryption: Option<&BlockEncryption>,
        in_segment: u64,
        first: usize,
        mut output: ReadBuffer,
    ) -> Result<Option<ReadBuffer>, Fault> {
        if let Some(encryption) = encryption.filter(|_| self.purpose != ReadPurpose::Tiering) {
            let first_block = (in_segment + first as u64) / BLOCK as u64;
            encryption.decrypt(self.key.as_ref(), first / BLOCK, first_block, &mut output.buffer)?;
        }
        self.delivered += output.range.len() as u64;
        Ok(Some(output))
    }

    /// Verifies and rebuilds the fetched blocks, unless an earlier attempt has failed, and reports any damage
    /// to the shard.
    async fn verify(
        &self,
        chunk: &Chunk,
        fetched: &mut FetchedBlocks,
        mut verified: Result<(), Fault>,
    ) -> Result<(), Fault> {
        let OpenObject { context, shard, head, .. } = &self.object;
        if verified.is_ok() {
            verified = fetched.verify_and_rebuild(&context.drives, chunk, &context.rebuilds).await;
        }
        if fetched.found_damage {
            Box::pin(
                context.router.call(*shard, RepairRequest { data: head.segment.data, chunk: chunk.clone() }),
            )
            .await;
        }
        verified
    }

    /// Drops all buffers, because the client has stalled. The last `unsent` bytes that were delivered will be
    /// read again.
    pub fn release_buffers(&mut self, unsent: usize) {
        self.delivered -= unsent as u64;
        self.planned = self.delivered;
        self.reads.clear();
        self.chunks.clear();
    }

    /// Like [`Self::release_buffers`], and also gives up the reader's transfer memory. Call [`Self::resume`]
    /// before reading again.
    pub fn suspend(&mut self, unsent: usize) {
        self.release_buffers(unsent);
        self.transfer = None;
    }

    /// Takes transfer memory again, and returns whether there was any.
    pub fn resume(&mut self) -> bool {
        self.transfer = self.object.context.memory.take_block().ok();
        self.transfer.is_some()
    }

    /// Continues with another range of the object.
    pub fn seek(&mut self, range: Range<u64>) {
        assert!(range.end <= self.object.head.summary.size);
        (self.delivered, self.end) = (range.start, range.end);
        self.release_buffers(0);
    }

    /// Plans one more read, and returns whether another may be planned. That is not so while the arena is
    /// empty: a reader then takes one buffer from the heap, and only if it has no other.
    async fn plan_read(&mut self) -> Result<bool, Fault> {
        let Some(located) = self.chunk_at_planned().await? else {
            let (inline, wanted) = self.plan_inline().await?;
            self.reads.push_back(Read::Inline { inline, wanted });
            return Ok(true);
        };
        if located.chunk.is_tiered() {
            return Err(no_bytes_at(self.planned));
        }
        let from = (self.planned - located.in_object) as usize;
        let to = (self.end - located.in_object).min(located.chunk.len.into()) as usize;
        let first = from - from % BLOCK;
        let whole_blocks = to.next_multiple_of(BLOCK).min(located.chunk.len()) - first;
        let buffer = match Buffer::from_arena(whole_blocks.min(Arena::LARGE)) {
            Some(buffer) => buffer,
            None if self.reads.is_empty() => Buffer::from_heap(whole_blocks.min(BLOCK)),
            None => return Ok(false),
        };
        let bytes = first..first + whole_blocks.min(buffer.capacity());
        let wanted = from - first..to.min(bytes.end) - first;
        self.planned += wanted.len() as u64;
        let more_fit = buffer.is_in_arena();
        // A job may drop the future of `next`, and a read must not be cut short. So a job's reads always get
        // a task.
        let fetch =
            if self.purpose == ReadPurpose::Client && self.reads.is_empty() && self.planned >= self.end {
                Fetch::OnDemand(buffer)
            } else {
                self.fetch_ahead(located.clone(), bytes.clone(), buffer)
            };
        self.reads.push_back(Read::Blocks { located, bytes, wanted, fetch });
        Ok(more_fit)
    }

    fn fetch_ahead(&self, located: Rc<LocatedChunk>, bytes: Range<usize>, buffer: Buffer) -> Fetch {
        let context = self.object.context.clone();
        Fetch::Ahead(spawn_with_result(async move {
            let (mut fetched, mut verified) =
                (FetchedBlocks::read(&context.drives, &located.chunk, bytes, buffer).await, Ok(()));
            // Rebuilding needs more reads, which should run ahead too.
            if fetched.has_missing_blocks() {
                verified =
                    Box::pin(fetched.verify_and_rebuild(&context.drives, &located.chunk, &context.rebuilds))
                        .await;
            }
            (fetched, verified)
        }))
    }

    async fn plan_inline(&mut self) -> Result<(SmallBody, Range<usize>), Fault> {
        let (segment, bytes) = self.segment_at_planned().await?;
        let inline = match self.object.inline.clone() {
            Some(inline) => inline,
            None => {
                Box::pin(self.object.context.router.call(self.object.shard, GetInline(segment.data))).await?
            }
        };
        if inline.bytes.len() as u64 != bytes.end - bytes.start {
            return Err(Fault::Damaged("an inline body has the wrong length".into()));
        }
        let wanted = (self.planned - bytes.start) as usize..(self.end.min(bytes.end) - bytes.start) as usize;
        self.planned += wanted.len() as u64;
        Ok((inline, wanted))
    }

    /// Finds the chunk in which the next read begins. Returns `None` if those bytes are inline.
    async fn chunk_at_planned(&mut self) -> Result<Option<Rc<LocatedChunk>>, Fault> {
        let planned = self.planned;
        let passed =
            |located: &mut Rc<LocatedChunk>| located.in_object + u64::from(located.chunk.len) <= planned;
        while self.chunks.pop_front_if(passed).is_some() {}
        if let Some(located) = self.chunks.front() {
            return Ok(Some(located.clone()));
        }
        let (segment, bytes) = self.segment_at_planned().await?;
        let (mut in_segment, chunks) = match segment.layout {
            Layout::Inline => return Ok(None),
            Layout::Direct(chunk) => (0, vec![chunk]),
            Layout::Paged { page_blocks } => {
                let page_bytes = u64::from(page_blocks.max(1)) * BLOCK as u64;
                let number = (planned - bytes.start) / page_bytes;
                let page = GetPage { data: segment.data, number: number as u32 };
                (
                    number * page_bytes,
                    Box::pin(self.object.context.router.call(self.object.shard, page)).await?.0,
                )
            }
            Layout::Empty | Layout::Parts => (0, Vec::new()),
        };
        for chunk in chunks {
            let len = u64::from(chunk.len);
            self.chunks.push_back(Rc::new(LocatedChunk {
                chunk,
                in_object: bytes.start + in_segment,
                in_segment,
            }));
            in_segment += len;
        }
        while self.chunks.pop_front_if(passed).is_some() {}
        self.chunks.front().cloned().map(Some).ok_or_else(|| no_bytes_at(planned))
    }

    async fn segment_at_planned(&mut self) -> Result<(Segment, Range<u64>), Fault> {
        let head = &self.object.head;
        if !matches!(head.segment.layout, Layout::Parts) {
            return Ok((head.segment.clone(), 0..head.summary.size));
        }
        if let Some(known) = self.segment.clone().filter(|(_, bytes)| bytes.contains(&self.planned)) {
            return Ok(known);
        }
        let part = self.object.parts.iter().find(|(_, bytes)| bytes.contains(&self.planned));
        let (number, bytes) = part.ok_or_else(|| no_bytes_at(self.planned))?;
        let segment = Box::pin(self.object.part_numbered(number)).await?.segment;
        Ok(self.segment.insert((segment, bytes)).clone())
    }
}

fn no_bytes_at(position: u64) -> Fault {
    Fault::Damaged(format!("the object's map has no chunk for byte {position}"))
}
