//! The loop that takes a body from its source, and hands each buffer to the hashes and to the writer.

use std::rc::Rc;

use super::body_writer::BodyWriter;
use super::capacity::check_capacity;
use super::hashing::{HashLanes, HashStream};
use super::quota::{QuotaReservation, Quotas};
use super::source::{BodySource, FillStatus};
use crate::chunk::split_off;
use crate::cipher::WrappingKey;
use crate::runtime::{Buffer, Permit};
use crate::schema::{Attributes, BLOCK, ObjectName};
use crate::shard::objects::Content;
use crate::shard::{QuotaAccounts, StoreError};
use crate::store::context::{DataPin, StoreContext};
use crate::store::encryption::unwrap_data_key;

/// A core's only upload submits its writes this many at a time, so that the kernel merges them into one.
const WRITES_PER_BATCH: usize = 8;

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

    /// Also returns the pin, the transfer memory and the quota reservation, which must be kept until the
    /// commit has ended.
    pub fn into_content(self) -> (Box<Content>, impl Sized) {
        (self.content, (self.pin, self.transfer, self.quota))
    }
}

/// Receives the bodies of all of one core's uploads.
pub struct BodyReceiver {
    context: Rc<StoreContext>,
    quotas: Quotas,
    hash_lanes: Rc<HashLanes>,
}

impl BodyReceiver {
    pub fn new(context: Rc<StoreContext>, accounts: QuotaAccounts) -> Self {
        Self { context, quotas: Quotas::new(accounts), hash_lanes: Rc::default() }
    }

    /// Reads `source` to its end. A body of at most one block stays in memory, and a larger one is written
    /// and flushed.
    pub async fn receive<S: BodySource>(
        &self,
        name: &ObjectName,
        attributes: &Attributes,
        customer: Option<&WrappingKey>,
        source: &mut S,
    ) -> Result<ReceivedBody, S::Error> {
        let transfer = self.context.memory.take_block()?;
        let key = unwrap_data_key(&self.context.node_key, attributes, customer)?;
        let mut quota = self.quotas.reserve(&self.context, name.bucket).await;
        if let Some(quota) = &mut quota {
            quota.grow_to(source.len().unwrap_or(0))?;
        }
        let mut writer = BodyWriter::new(&self.context, name, attributes, source.len(), key.as_ref());
        if let Some(len) = source.len() {
            check_capacity(&self.context.drives, len, writer.plan(Some(len))?).map_err(StoreError::from)?;
        }
        let mut hashes = HashStream::new(&self.hash_lanes);
        let mut carried = None;
        let last = loop {
            let buffer = match carried.take() {
                Some(buffer) => buffer,
                None => writer.next_buffer().await?,
            };
            // A slow client may tie up a block of the heap, but not a buffer of the core's arena.
            let (holds_arena_buffer, start) = (buffer.is_in_arena(), buffer.len());
            if let Some(chunk_writer) = writer.chunk_writer.as_mut().filter(|_| !holds_arena_buffer) {
                chunk_writer.move_to_heap();
            }
            self.context.io_scheduler.record_client_io();
            let (buffer, filled) = source.fill(buffer, holds_arena_buffer).await?;
            let (mut buffer, signed_ranges) = hashes.update(buffer, start, source.take_signed_ranges()).await;
            source.check_signed_ranges(signed_ranges)?;
            if let Some(quota) = quota.as_mut().filter(|_| writer.expected.is_none()) {
                quota.grow_to(writer.written + buffer.len() as u64)?;
            }
            match filled {
                FillStatus::Ended => break buffer,
                FillStatus::Full => {}
                FillStatus::Stalled => {
                    let whole_blocks = buffer.len() - buffer.len() % BLOCK;
                    carried = Some(split_off(&mut buffer, whole_blocks, Buffer::from_heap(BLOCK)));
                }
            }
            let expects_more_soon = holds_arena_buffer && filled == FillStatus::Full && hashes.is_alone();
            Box::pin(writer.write(buffer)).await?;
            if !expects_more_soon || writer.batch.len() >= WRITES_PER_BATCH {
                writer.submit().await?;
            }
        };
        let (md5, size) = (hashes.finish(), writer.written + last.len() as u64);
        let plan = writer.plan(Some(size))?;
        let body = if size <= BLOCK as u64 && writer.written == 0 {
            writer.small_body(last)
        } else {
            Box::pin(writer.finish(last)).await?
        };
        // With SSE-C the ETag is masked, or it would let a guess at the content be checked without the
        // customer's key.
        let etag = key.filter(|_| customer.is_some()).map_or(md5, |key| key.mask_etag(md5));
        Ok(ReceivedBody {
            content: Box::new(Content { size, md5: etag, body, plan }),
            md5,
            pin: writer.pin,
            transfer,
            quota,
        })
    }
}
