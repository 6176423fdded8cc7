//! The write pipeline: receive, hash, encrypt, checksum and submit one buffer
//! while the ones before it are still being written.

mod capacity;
mod hashing;
mod quota;

use std::collections::VecDeque;
use std::rc::Rc;

use crate::array::{Drive, DriveId};
use crate::chunk::{ChunkAllocation, ChunkWriter, Encryptor, WriteBatch, split_off};
use crate::cipher::WrappingKey;
use crate::device::{Fault, ZONE};
use crate::runtime::{Arena, Buffer, Permit, oneshot, spawn_with_result};
use crate::schema::{Attributes, BLOCK, InlineBody, ObjectName, Page, ShardId};
use crate::shard::objects::{Allocate, Body, Content, RecordPage};
use crate::shard::{StoreError, WritePlan};
use crate::store::Store;
use crate::store::hold::DataPin;
use hashing::Md5Stream;
use quota::QuotaReservation;

pub use hashing::{Lanes, SignedRange};
pub use quota::Quotas;

const WRITES_PER_UPLOAD: usize = 16;
/// The writes of a lone upload are submitted this many at a time, so that the kernel makes one of them.
const WRITES_PER_BATCH: usize = 8;
/// A stalled upload keeps at most this much space from others.
const MAX_ALLOCATION: u64 = 16 << 20;
const MIN_ALLOCATION: u64 = Arena::LARGE as u64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FillStatus {
    Full,
    Ended,
    /// The rest is slow in coming.
    Stalled,
}

pub trait BodySource {
    type Error: From<StoreError>;

    /// If it is known, the source gives exactly this many bytes or fails.
    fn len(&self) -> Option<u64>;

    /// Appends to the buffer. Only a source that is asked to be `impatient` may stall.
    async fn fill(&mut self, buffer: Buffer, impatient: bool) -> Result<(Buffer, FillStatus), Self::Error>;

    /// What the source wants hashed of the bytes that it has just appended.
    fn take_signed_ranges(&mut self) -> Vec<SignedRange> {
        Vec::new()
    }

    /// Gets them back, hashed.
    fn check_signed_ranges(&mut self, _: Vec<SignedRange>) -> Result<(), Self::Error> {
        Ok(())
    }
}

/// A body that is ready to be committed. Dropping it gives its space back.
pub struct ReceivedBody {
    content: Box<Content>,
    md5: [u8; 16],
    quota: Option<QuotaReservation>,
    pin: Option<Rc<DataPin>>,
    transfer: Permit,
}

impl ReceivedBody {
    pub fn md5(&self) -> [u8; 16] {
        self.md5
    }

    pub fn size(&self) -> u64 {
        self.content.size
    }

    /// With what must be kept until the commit has ended.
    pub(super) fn into_content(self) -> (Box<Content>, impl Sized) {
        (self.content, (self.pin, self.transfer, self.quota))
    }
}

impl Store {
    /// Reads `source` to its end, for the object or a part of it. Nothing is visible until a commit.
    pub async fn receive<S: BodySource>(
        self: &Rc<Self>,
        name: &ObjectName,
        attributes: &Attributes,
        customer: Option<&WrappingKey>,
        source: &mut S,
    ) -> Result<ReceivedBody, S::Error> {
        let transfer = self.transfers.try_acquire().ok_or(StoreError::Busy)?;
        let key = self.unwrap_key(attributes, customer)?;
        let mut quota = self.claim_quota(name.bucket);
        if let Some(quota) = &mut quota {
            Box::pin(quota.grow_to(source.len().unwrap_or(0), self)).await?;
        }
        let mut writer = Writer {
            store: self,
            name,
            attributes,
            plan: None,
            fell_back: false,
            chunk_writer: None,
            written_to: Vec::new(),
            _parity: Vec::new(),
            shard: self.shard_of(name),
            expected: source.len(),
            written: 0,
            encryptor: key.as_ref().map(Encryptor::new),
            pin: None,
            allocations: VecDeque::new(),
            page: Page::default(),
            page_number: 0,
            batch: Vec::new(),
            writes: VecDeque::new(),
            recording: None,
        };
        if let Some(len) = source.len() {
            self.check_capacity(len, writer.plan(Some(len))?).map_err(StoreError::from)?;
        }
        let mut md5 = Md5Stream::new(&self.hashing);
        let mut carried = None;
        let last = loop {
            let buffer = match carried.take() {
                Some(buffer) => buffer,
                None => writer.next_buffer().await?,
            };
            // A slow client may keep a block of the heap waiting, but not the core's arena.
            let (impatient, start) = (buffer.is_in_arena(), buffer.len());
            if let Some(chunk_writer) = writer.chunk_writer.as_mut().filter(|_| !impatient) {
                chunk_writer.move_to_heap();
            }
            self.io_scheduler.record_client_io();
            let (buffer, filled) = source.fill(buffer, impatient).await?;
            let (mut buffer, signed_ranges) = md5.update(buffer, start, source.take_signed_ranges()).await;
            source.check_signed_ranges(signed_ranges)?;
            if let Some(quota) = quota.as_mut().filter(|_| writer.expected.is_none()) {
                Box::pin(quota.grow_to(writer.written + buffer.len() as u64, self)).await?;
            }
            match filled {
                FillStatus::Ended => break buffer,
                FillStatus::Full => {}
                FillStatus::Stalled => {
                    let whole_blocks = buffer.len() - buffer.len() % BLOCK;
                    carried = Some(split_off(&mut buffer, whole_blocks, Buffer::from_heap(BLOCK)));
                }
            }
            let expects_more_soon = impatient && filled == FillStatus::Full && md5.is_alone();
            Box::pin(writer.write(buffer)).await?;
            if !expects_more_soon || writer.batch.len() >= WRITES_PER_BATCH {
                writer.submit().await.map_err(StoreError::from)?;
            }
        };
        let (md5, size) = (md5.finish(), writer.written + last.len() as u64);
        let plan = writer.plan(Some(size))?;
        let body = if size <= BLOCK as u64 && writer.written == 0 {
            writer.into_small_body(last)
        } else {
            Box::pin(writer.finish(last)).await?
        };
        // Or the ETag would let a guess at the content be checked without the customer's key.
        let etag = key.filter(|_| customer.is_some()).map_or(md5, |key| key.mask_etag(md5));
        Ok(ReceivedBody {
            content: Box::new(Content { size, md5: etag, body, plan }),
            md5,
            pin: writer.pin,
            transfer,
            quota,
        })
    }

    /// It shrinks as uploads crowd small drives, so that stalled ones can't fill them with bytes they never send.
    fn largest_grant(&self, wanted: u64, drives: usize) -> u64 {
        if wanted <= MIN_ALLOCATION {
            return MAX_ALLOCATION;
        }
        let free = |drive: &Drive| {
            drive
                .free_zones
                .free_bytes()
                .min(drive.device.file_system().map_or(u64::MAX, |file_system| file_system.free_bytes))
        };
        let view = self.drives.view();
        let working = view.drives.iter().filter(|(id, _)| view.membership().is_working(**id));
        let mut free_bytes = Vec::from_iter(working.map(|(_, drive)| free(drive)));
        free_bytes.sort_unstable();
        // That of the fullest drive which it can't do without.
        let available = free_bytes.get(free_bytes.len().saturating_sub(drives)).copied().unwrap_or(0);
        let shares = 4 * self.transfer_blocks().0.max(1) * self.mailbox.cores().len();
        (available / shares as u64).clamp(MIN_ALLOCATION, MAX_ALLOCATION)
    }
}

type PendingIo = oneshot::Receiver<Result<(), Fault>>;

struct Writer<'a> {
    store: &'a Rc<Store>,
    name: &'a ObjectName,
    attributes: &'a Attributes,
    plan: Option<WritePlan>,
    /// Whether some chunk has had to do with the plan's fallback.
    fell_back: bool,
    /// For the memory that a row's parity takes.
    _parity: Vec<Permit>,
    shard: ShardId,
    expected: Option<u64>,
    written: u64,
    encryptor: Option<Encryptor>,
    pin: Option<Rc<DataPin>>,
    allocations: VecDeque<ChunkAllocation>,
    chunk_writer: Option<ChunkWriter>,
    page: Page,
    page_number: u32,
    /// One entry for each buffer.
    batch: Vec<WriteBatch>,
    /// Since the last flush.
    written_to: Vec<DriveId>,
    writes: VecDeque<PendingIo>,
    /// The page before this one, on its way to the shard.
    recording: Option<PendingIo>,
}

impl Writer<'_> {
    /// The first call decides.
    fn plan(&mut self, size: Option<u64>) -> Result<WritePlan, StoreError> {
        if let Some(plan) = self.plan {
            return Ok(plan);
        }
        let plan = self.store.planner.plan(self.name, self.attributes, size)?;
        for _ in (0..plan.scheme.parity).filter(|_| !plan.scheme.is_copies()) {
            self._parity.push(self.store.transfers.try_acquire().ok_or(StoreError::Busy)?);
        }
        Ok(*self.plan.insert(plan))
    }

    async fn next_buffer(&mut self) -> Result<Buffer, StoreError> {
        // With a byte to spare, the last buffer is also the one that finds the end.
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

    /// Takes whole blocks, or the body's last bytes.
    async fn write(&mut self, buffer: Buffer) -> Result<(), StoreError> {
        let mut next = Some(buffer).filter(|buffer| !buffer.is_empty());
        while let Some(mut buffer) = next.take() {
            self.ensure_chunk_writer().await?;
            let (chunk_writer, mut writes) =
                (self.chunk_writer.as_mut().expect("there is a chunk with room"), WriteBatch::default());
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

    async fn submit(&mut self) -> Result<(), Fault> {
        while self.writes.len() + self.batch.len() > WRITES_PER_UPLOAD
            && let Some(oldest) = self.writes.pop_front()
        {
            oldest.await?;
        }
        for writes in self.batch.drain(..) {
            // The write has the hold too, so an upload that fails can't free space under it.
            let pin = self.pin.clone().expect("space was granted under a hold");
            self.writes.push_back(spawn_with_result(async move {
                let _queued = pin.store.io_scheduler.admit_bulk_write().await;
                writes.run(&pin.store.drives).await
            }));
        }
        Ok(())
    }

    async fn ensure_chunk_writer(&mut self) -> Result<(), StoreError> {
        if self.chunk_writer.is_some() {
            return Ok(());
        }
        let page_bytes = u64::from(self.store.limits.page_blocks) * BLOCK as u64;
        if let Some(pin) = self.pin.clone().filter(|_| self.written.is_multiple_of(page_bytes)) {
            let flushed = self.flush().await?;
            let record =
                RecordPage { data: pin.data, number: self.page_number, page: std::mem::take(&mut self.page) };
            self.recording = Some(spawn_with_result(async move {
                flushed.await?;
                pin.store.ask(pin.shard, record).await
            }));
            self.page_number += 1;
        }
        let plan = self.plan(self.expected)?;
        if self.allocations.is_empty() {
            let left =
                self.expected.map_or(ZONE as u64, |expected| expected.saturating_sub(self.written).max(1));
            let stripe = u64::from(plan.scheme.data) * BLOCK as u64;
            let whole_stripes =
                (self.store.largest_grant(left, plan.scheme.drives()) / stripe).max(1) * stripe;
            let bytes = left.min(whole_stripes).min(page_bytes - self.written % page_bytes) as usize;
            let (data, allocations) = self
                .store
                .ask(self.shard, Allocate { data: self.pin.as_ref().map(|pin| pin.data), bytes, plan })
                .await?;
            self.pin.get_or_insert_with(|| {
                Rc::new(DataPin { store: self.store.clone(), shard: self.shard, data })
            });
            self.allocations = allocations.into();
        }
        let allocation = self.allocations.pop_front().expect("a grant is not empty");
        self.fell_back |=
            (allocation.data_columns, allocation.columns.len()) != (plan.scheme.data, plan.scheme.drives());
        self.written_to.extend(allocation.columns.iter().map(|column| column.drive));
        self.chunk_writer = Some(ChunkWriter::new(allocation));
        Ok(())
    }

    /// Returns what makes all writes so far durable, as they must be before a record points at them.
    async fn flush(&mut self) -> Result<impl Future<Output = Result<(), Fault>> + use<>, Fault> {
        self.submit().await?;
        if let Some(earlier_page) = self.recording.take() {
            earlier_page.await?;
        }
        let (writes, drives) = (std::mem::take(&mut self.writes), self.store.drives.clone());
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

    fn into_small_body(&mut self, mut whole: Buffer) -> Body {
        let mut encryption = None;
        if let Some(encryptor) = &mut self.encryptor {
            encryptor.encrypt(&mut whole, &mut encryption);
        }
        Body::Small(InlineBody { bytes: whole.to_vec(), encryption })
    }

    async fn finish(&mut self, last: Buffer) -> Result<Body, StoreError> {
        self.write(last).await?;
        if let Some(chunk_writer) = self.chunk_writer.take() {
            self.page.0.push(chunk_writer.finish(self.batch.push_mut(WriteBatch::default())));
        }
        self.flush().await?.await?;
        let page = std::mem::take(&mut self.page);
        let data = self.pin.as_ref().expect("space was granted under a hold").data;
        Ok(Body::Written {
            last: RecordPage { data, number: self.page_number, page },
            page_blocks: self.store.limits.page_blocks,
            fell_back: self.fell_back,
        })
    }
}
