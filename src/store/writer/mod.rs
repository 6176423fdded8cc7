//! The write pipeline: receive, hash, encrypt, checksum and submit one buffer
//! while the ones before it are still being written.

mod capacity;
pub mod hashing;
pub mod quota;

use std::collections::VecDeque;
use std::rc::Rc;

use super::Store;
use super::hold::DataPin;
use super::writer::hashing::SignedRange;
use super::writer::quota::Claim;
use crate::chunk::{ChunkAllocation, ChunkWriter, Encryptor, WriteBatch, split_off};
use crate::cipher::WrappingKey;
use crate::drive::{Drive, DriveId, Fault, ZONE};
use crate::runtime::{Arena, Buffer, Permit, oneshot, spawn_with_result};
use crate::schema::{Attributes, BLOCK, InlineBody, ObjectName, Page, ShardId};
use crate::shard::content::{Allocate, Body, Content, RecordPage};
use crate::shard::error::StoreError;
use crate::shard::placing::WritePlan;

const WRITES_PER_UPLOAD: usize = 16;
/// The writes of a lone upload are submitted this many at a time, so that the kernel makes one of them.
const WRITES_PER_BATCH: usize = 8;
/// A stalled upload keeps at most this much space from others.
const LARGEST_GRANT: u64 = 16 << 20;
const SMALLEST_GRANT: u64 = Arena::LARGE as u64;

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
    quota: Option<Claim>,
    hold: Option<Rc<DataPin>>,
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
        (self.content, (self.hold, self.transfer, self.quota))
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
            filling: None,
            written_to: Vec::new(),
            _parity: Vec::new(),
            shard: self.shard_of(name),
            expected: source.len(),
            written: 0,
            encryptor: key.as_ref().map(Encryptor::new),
            hold: None,
            granted: VecDeque::new(),
            page: Page::default(),
            page_number: 0,
            batch: Vec::new(),
            writes: VecDeque::new(),
            recording: None,
        };
        if let Some(len) = source.len() {
            self.check_capacity(len, writer.plan(Some(len))?).map_err(StoreError::from)?;
        }
        let mut md5 = hashing::Stream::new(&self.hashing);
        let mut carried = None;
        let last = loop {
            let buffer = match carried.take() {
                Some(buffer) => buffer,
                None => writer.next_buffer().await?,
            };
            // A slow client may keep a block of the heap waiting, but not the core's arena.
            let (impatient, start) = (buffer.is_in_arena(), buffer.len());
            if let Some(filling) = writer.filling.as_mut().filter(|_| !impatient) {
                filling.move_to_heap();
            }
            self.io_scheduler.record_client_io();
            let (buffer, filled) = source.fill(buffer, impatient).await?;
            let (mut buffer, stretches) = md5.update(buffer, start, source.take_signed_ranges()).await;
            source.check_signed_ranges(stretches)?;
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
            let more_is_near = impatient && filled == FillStatus::Full && md5.is_alone();
            Box::pin(writer.write(buffer)).await?;
            if !more_is_near || writer.batch.len() >= WRITES_PER_BATCH {
                writer.submit().await.map_err(StoreError::from)?;
            }
        };
        let (md5, size) = (md5.finish(), writer.written + last.len() as u64);
        let plan = writer.plan(Some(size))?;
        let body = if size <= BLOCK as u64 && writer.written == 0 {
            writer.keep_small(last)
        } else {
            Box::pin(writer.finish(last)).await?
        };
        // Or the ETag would let a guess at the content be checked without the customer's key.
        let etag = key.filter(|_| customer.is_some()).map_or(md5, |key| key.mask_etag(md5));
        Ok(ReceivedBody {
            content: Box::new(Content { size, md5: etag, body, plan }),
            md5,
            hold: writer.hold,
            transfer,
            quota,
        })
    }

    /// It shrinks as uploads crowd small drives, so that stalled ones can't fill them with bytes they never send.
    fn largest_grant(&self, wanted: u64, drives: usize) -> u64 {
        if wanted <= SMALLEST_GRANT {
            return LARGEST_GRANT;
        }
        let free = |drive: &Drive| {
            drive
                .free_zones
                .free_bytes()
                .min(drive.device.file_system().map_or(u64::MAX, |under| under.free_bytes))
        };
        let lineup = self.drives.view();
        let working = lineup.drives.iter().filter(|(id, _)| lineup.membership().is_working(**id));
        let mut rooms = Vec::from_iter(working.map(|(_, drive)| free(drive)));
        rooms.sort_unstable();
        // That of the fullest drive which it can't do without.
        let room = rooms.get(rooms.len().saturating_sub(drives)).copied().unwrap_or(0);
        let shares = 4 * self.transfer_blocks().0.max(1) * self.mailbox.cores().len();
        (room / shares as u64).clamp(SMALLEST_GRANT, LARGEST_GRANT)
    }
}

type Underway = oneshot::Receiver<Result<(), Fault>>;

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
    hold: Option<Rc<DataPin>>,
    granted: VecDeque<ChunkAllocation>,
    filling: Option<ChunkWriter>,
    page: Page,
    page_number: u32,
    /// One entry for each buffer.
    batch: Vec<WriteBatch>,
    /// Since the last flush.
    written_to: Vec<DriveId>,
    writes: VecDeque<Underway>,
    /// The page before this one, on its way to the shard.
    recording: Option<Underway>,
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
            self.make_room().await?;
            let (filling, mut writes) =
                (self.filling.as_mut().expect("there is a chunk with room"), WriteBatch::default());
            if buffer.len() > filling.remaining() {
                let rest = Buffer::new(buffer.len() - filling.remaining());
                next = Some(split_off(&mut buffer, filling.remaining(), rest));
            }
            self.written += buffer.len() as u64;
            filling.append(buffer, self.encryptor.as_mut(), &mut writes);
            if let Some(full) = self.filling.take_if(|filling| filling.remaining() == 0) {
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
            let hold = self.hold.clone().expect("space was granted under a hold");
            self.writes.push_back(spawn_with_result(async move {
                let _queued = hold.store.io_scheduler.admit_bulk_write().await;
                writes.run(&hold.store.drives).await
            }));
        }
        Ok(())
    }

    async fn make_room(&mut self) -> Result<(), StoreError> {
        if self.filling.is_some() {
            return Ok(());
        }
        let page_bytes = u64::from(self.store.limits.page_blocks) * BLOCK as u64;
        if let Some(hold) = self.hold.clone().filter(|_| self.written.is_multiple_of(page_bytes)) {
            let flushed = self.flush().await?;
            let record = RecordPage {
                data: hold.data,
                number: self.page_number,
                page: std::mem::take(&mut self.page),
            };
            self.recording = Some(spawn_with_result(async move {
                flushed.await?;
                hold.store.ask(hold.shard, record).await
            }));
            self.page_number += 1;
        }
        let plan = self.plan(self.expected)?;
        if self.granted.is_empty() {
            let left =
                self.expected.map_or(ZONE as u64, |expected| expected.saturating_sub(self.written).max(1));
            let row = u64::from(plan.scheme.data) * BLOCK as u64;
            let whole_rows = (self.store.largest_grant(left, plan.scheme.drives()) / row).max(1) * row;
            let bytes = left.min(whole_rows).min(page_bytes - self.written % page_bytes) as usize;
            let (data, granted) = self
                .store
                .ask(self.shard, Allocate { data: self.hold.as_ref().map(|hold| hold.data), bytes, plan })
                .await?;
            self.hold.get_or_insert_with(|| {
                Rc::new(DataPin { store: self.store.clone(), shard: self.shard, data })
            });
            self.granted = granted.into();
        }
        let plot = self.granted.pop_front().expect("a grant is not empty");
        self.fell_back |= (plot.data_columns, plot.columns.len()) != (plan.scheme.data, plan.scheme.drives());
        self.written_to.extend(plot.columns.iter().map(|column| column.drive));
        self.filling = Some(ChunkWriter::new(plot));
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

    fn keep_small(&mut self, mut whole: Buffer) -> Body {
        let mut seal = None;
        if let Some(encryptor) = &mut self.encryptor {
            encryptor.encrypt(&mut whole, &mut seal);
        }
        Body::Small(InlineBody { bytes: whole.to_vec(), encryption: seal })
    }

    async fn finish(&mut self, last: Buffer) -> Result<Body, StoreError> {
        self.write(last).await?;
        if let Some(filling) = self.filling.take() {
            self.page.0.push(filling.finish(self.batch.push_mut(WriteBatch::default())));
        }
        self.flush().await?.await?;
        let page = std::mem::take(&mut self.page);
        let data = self.hold.as_ref().expect("space was granted under a hold").data;
        Ok(Body::Written {
            last: RecordPage { data, number: self.page_number, page },
            page_blocks: self.store.limits.page_blocks,
            fell_back: self.fell_back,
        })
    }
}
