//! The write pipeline: receive, hash, encrypt, checksum and submit one buffer
//! while the ones before it are still being written.

use std::collections::VecDeque;
use std::rc::Rc;

use super::chunk::{BLOCK, Chunk, Encryptor};
use super::hold::Hold;
use super::quota::Claim;
use super::rows::{Inline, Page};
use super::shard::content::{Body, Content, Grant, Stage};
use super::{Attributes, ObjectName, ShardId, Store, StoreError, Stretch, hashing};
use crate::cipher::WrappingKey;
use crate::drive::{Copies, Fault, SECTOR, ZONE};
use crate::runtime::{Arena, Buffer, Permit, oneshot, start};

const WRITES_PER_UPLOAD: usize = 16;
/// The writes of a lone upload are submitted this many at a time, so that the kernel makes one of them.
const WRITES_PER_BATCH: usize = 8;
/// A stalled upload keeps at most this much space from others.
const LARGEST_GRANT: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Filled {
    Full,
    Ended,
    /// The rest is slow in coming.
    Stalled,
}

pub trait Source {
    type Error: From<StoreError>;

    /// If it is known, the source gives exactly this many bytes or fails.
    fn len(&self) -> Option<u64>;

    /// Appends to the buffer. Only a source that is asked to be `impatient` may stall.
    async fn fill(&mut self, buffer: Buffer, impatient: bool) -> Result<(Buffer, Filled), Self::Error>;

    /// What the source wants hashed of the bytes that it has just appended.
    fn take_stretches(&mut self) -> Vec<Stretch> {
        Vec::new()
    }

    /// Gets them back, hashed.
    fn check_stretches(&mut self, _: Vec<Stretch>) -> Result<(), Self::Error> {
        Ok(())
    }
}

/// A body that is ready to be committed. Dropping it gives its space back.
pub struct Received {
    content: Content,
    md5: [u8; 16],
    quota: Option<Claim>,
    hold: Option<Rc<Hold>>,
    transfer: Permit,
}

impl Received {
    pub fn md5(&self) -> [u8; 16] {
        self.md5
    }

    pub fn size(&self) -> u64 {
        self.content.size
    }

    /// With what must be kept until the commit has ended.
    pub(super) fn into_content(self) -> (Content, impl Sized) {
        (self.content, (self.hold, self.transfer, self.quota))
    }
}

impl Store {
    /// Reads `source` to its end, for the object or a part of it. Nothing is visible until a commit.
    pub async fn receive<S: Source>(
        self: &Rc<Self>,
        name: &ObjectName,
        attributes: &Attributes,
        customer: Option<&WrappingKey>,
        source: &mut S,
    ) -> Result<Received, S::Error> {
        let transfer = self.transfers.try_acquire().ok_or(StoreError::Busy)?;
        let key = self.unwrap_key(attributes, customer)?;
        let mut quota = self.claim_quota(name.bucket);
        if let Some(quota) = &mut quota {
            Box::pin(quota.grow_to(source.len().unwrap_or(0), self)).await?;
        }
        let mut writer = Writer {
            store: self,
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
            staging: None,
        };
        let mut md5 = hashing::Stream::new(&self.hashing);
        let mut carried = None;
        let last = loop {
            let buffer = match carried.take() {
                Some(buffer) => buffer,
                None => writer.next_buffer().await?,
            };
            // A slow client may keep a block of the heap waiting, but not the core's arena.
            let (impatient, start) = (buffer.is_in_arena(), buffer.len());
            let (buffer, filled) = source.fill(buffer, impatient).await?;
            let (mut buffer, stretches) = md5.update(buffer, start, source.take_stretches()).await;
            source.check_stretches(stretches)?;
            if let Some(quota) = quota.as_mut().filter(|_| writer.expected.is_none()) {
                Box::pin(quota.grow_to(writer.written + buffer.len() as u64, self)).await?;
            }
            match filled {
                Filled::Ended => break buffer,
                Filled::Full => {}
                Filled::Stalled => {
                    carried = Some(split_off(&mut buffer, |len| len - len % BLOCK, Buffer::from_heap(BLOCK)))
                }
            }
            let more_is_near = impatient && filled == Filled::Full && md5.is_alone();
            writer.write(buffer).await?;
            if !more_is_near || writer.batch.len() >= WRITES_PER_BATCH {
                writer.submit().await.map_err(StoreError::from)?;
            }
        };
        let (md5, size) = (md5.finish(), writer.written + last.len() as u64);
        let body = writer.finish(last).await?;
        // Or the ETag would let a guess at the content be checked without the customer's key.
        let etag = key.filter(|_| customer.is_some()).map_or(md5, |key| key.conceal(md5));
        Ok(Received { content: Content { size, md5: etag, body }, md5, hold: writer.hold, transfer, quota })
    }
}

/// Moves the buffer's bytes from `at(len)` on into `rest`.
fn split_off(buffer: &mut Buffer, at: impl FnOnce(usize) -> usize, mut rest: Buffer) -> Buffer {
    let at = at(buffer.len());
    rest.extend_from_slice(&buffer[at..]);
    buffer.set_len(at);
    rest
}

type Underway = oneshot::Receiver<Result<(), Fault>>;

struct Writer<'a> {
    store: &'a Rc<Store>,
    shard: ShardId,
    expected: Option<u64>,
    written: u64,
    encryptor: Option<Encryptor>,
    hold: Option<Rc<Hold>>,
    granted: VecDeque<Copies>,
    page: Page,
    page_number: u32,
    batch: Vec<(Copies, Buffer)>,
    writes: VecDeque<Underway>,
    /// The page before this one, on its way to the shard.
    staging: Option<Underway>,
}

impl Writer<'_> {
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
            let chunk = self.page.0.last_mut().expect("there is a chunk with room");
            if buffer.len() > chunk.room() {
                let rest = Buffer::new(buffer.len() - chunk.room());
                next = Some(split_off(&mut buffer, |_| chunk.room(), rest));
            }
            let place = chunk.sectors(chunk.len()..chunk.len() + buffer.len());
            for block in buffer.chunks_mut(BLOCK) {
                if let Some(encryptor) = &mut self.encryptor {
                    encryptor.encrypt(block, &mut chunk.seal);
                }
                chunk.add_block(block);
            }
            self.written += buffer.len() as u64;
            buffer.pad();
            self.batch.push((place, buffer));
        }
        Ok(())
    }

    async fn submit(&mut self) -> Result<(), Fault> {
        while self.writes.len() + self.batch.len() > WRITES_PER_UPLOAD
            && let Some(oldest) = self.writes.pop_front()
        {
            oldest.await?;
        }
        for (place, buffer) in self.batch.drain(..) {
            // The write has the hold too, so an upload that fails can't free space under it.
            let hold = self.hold.clone().expect("space was granted under a hold");
            self.writes.push_back(start(async move {
                let _queued = hold.store.right_of_way.admit_bulk_write().await;
                hold.store.drives.write(&place, buffer).await.map(drop)
            }));
        }
        Ok(())
    }

    async fn make_room(&mut self) -> Result<(), StoreError> {
        if self.page.0.last().is_some_and(|chunk| chunk.room() > 0) {
            return Ok(());
        }
        let page_bytes = u64::from(self.store.limits.page_blocks) * BLOCK as u64;
        if let Some(hold) = self.hold.clone().filter(|_| self.written.is_multiple_of(page_bytes)) {
            let flushed = self.flush().await?;
            let stage =
                Stage { data: hold.data, number: self.page_number, page: std::mem::take(&mut self.page) };
            self.staging = Some(start(async move {
                flushed.await?;
                hold.store.ask(hold.shard, stage).await
            }));
            self.page_number += 1;
        }
        if self.granted.is_empty() {
            let left =
                self.expected.map_or(ZONE as u64, |expected| expected.saturating_sub(self.written).max(1));
            let bytes = left.min(LARGEST_GRANT).min(page_bytes - self.written % page_bytes) as usize;
            let (data, granted) = self
                .store
                .ask(self.shard, Grant { data: self.hold.as_ref().map(|hold| hold.data), bytes })
                .await?;
            self.hold
                .get_or_insert_with(|| Rc::new(Hold { store: self.store.clone(), shard: self.shard, data }));
            self.granted = granted.into();
        }
        self.page.0.extend(self.granted.pop_front().map(Chunk::new));
        Ok(())
    }

    /// Returns what makes all writes so far durable, as they must be before a record points at them.
    async fn flush(&mut self) -> Result<impl Future<Output = Result<(), Fault>> + use<>, Fault> {
        self.submit().await?;
        if let Some(earlier_page) = self.staging.take() {
            earlier_page.await?;
        }
        let (writes, drives) = (std::mem::take(&mut self.writes), self.store.drives.clone());
        Ok(async move {
            for write in writes {
                write.await?;
            }
            drives.flush().await
        })
    }

    async fn finish(&mut self, mut last: Buffer) -> Result<Body, StoreError> {
        if self.written == 0 && last.len() <= BLOCK {
            let mut seal = None;
            if let Some(encryptor) = &mut self.encryptor {
                encryptor.encrypt(&mut last, &mut seal);
            }
            return Ok(Body::Small(Inline { bytes: last.to_vec(), seal }));
        }
        self.write(last).await?;
        self.flush().await?.await?;
        let mut page = std::mem::take(&mut self.page);
        if let Some(chunk) = page.0.last_mut() {
            chunk.copies = chunk.copies.slice(0, chunk.len().next_multiple_of(SECTOR));
        }
        let data = self.hold.as_ref().expect("space was granted under a hold").data;
        Ok(Body::Written {
            last: Stage { data, number: self.page_number, page },
            page_blocks: self.store.limits.page_blocks,
        })
    }
}
