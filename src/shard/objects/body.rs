//! Allocates space for the body of an object or a part, and prepares the rows that describe it.
//!
//! A body of up to one block comes with its commit. The shard keeps it in the index if it is tiny, and
//! otherwise writes it together with other small bodies. A larger body is written by the connection's core,
//! into space from [`Allocate`]. That core sends a [`RecordPage`] for each full page of chunks, and the last
//! page with the commit.

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use smallvec::smallvec;

use super::body_space::{allocate_as_planned, ensure_index_can_grow, try_allocate};
use crate::array::WriteRetries;
use crate::chunk::ChunkAllocation;
use crate::device::Fault;
use crate::runtime::clock;
use crate::schema::keys::{self, DataRow};
use crate::schema::{BLOCK, Chunk, DataId, ETag, Layout, Page, Segment, SmallBody, Summary, crc};
use crate::shard::change::Change;
use crate::shard::error::StoreError;
use crate::shard::placement_planner::WritePlan;
use crate::shard::shard::{PinGuard, Shard, ShardCommand};

/// The longest body that is kept in the index. A longer one would cost more in compactions than it wastes in
/// a sector of its own.
const MAX_INLINE_BYTES: usize = 2048;
/// A body that is a single chunk of at most this size is described in the head itself, without a page row.
const MAX_DIRECT_BYTES: usize = 16 * BLOCK;

/// A body that has been received, as it is sent to the shard with the commit.
#[derive(Serialize, Deserialize)]
pub struct Content {
    pub size: u64,
    pub md5: [u8; 16],
    pub body: BodyLocation,
    pub plan: WritePlan,
}

/// Where the bytes of a received body are.
#[derive(Serialize, Deserialize)]
pub enum BodyLocation {
    /// In this message, since they are at most one block.
    Small(SmallBody),
    /// On the drives, and flushed. Every page but the `last` has been recorded. `fell_back` says whether some
    /// chunk had to use another scheme than the plan's.
    Written { last: RecordPage, page_blocks: u32, fell_back: bool },
}

/// A body whose bytes are durable or are in `change`. Committing `change` makes its space and rows permanent.
pub struct PreparedBody<'a> {
    pub change: Change,
    pub segment: Segment,
    /// The body's plan, or `None` if some of it had to be written in another scheme.
    pub written_as: Option<WritePlan>,
    /// The array's topology version when the body was planned.
    pub topology_version: u64,
    size: u64,
    md5: [u8; 16],
    _pin: Option<PinGuard<'a>>,
}

impl PreparedBody<'_> {
    pub fn summary(&self) -> Summary {
        Summary {
            size: self.size,
            modified: clock::wall(),
            etag: ETag { md5: self.md5, parts: 0 },
            is_in_pool: false,
        }
    }
}

/// Chooses the body's layout, and writes it if it is small and not inline. It runs before the key is locked.
pub async fn prepare_body(shard: &Shard, content: Box<Content>) -> Result<PreparedBody<'_>, StoreError> {
    ensure_index_can_grow(shard).await?;
    let (mut change, mut pin, plan, mut is_as_planned) = (Change::default(), None, content.plan, true);
    let (data, layout) = match content.body {
        BodyLocation::Small(_) if content.size == 0 => (shard.new_id(), Layout::Empty),
        BodyLocation::Small(small)
            if small.bytes.len() <= MAX_INLINE_BYTES
                && shard.planner.index_satisfies(shard.index.mirror_set(), plan) =>
        {
            let data = shard.new_id();
            change.put(&DataRow::Inline.key(data), &small);
            (data, Layout::Inline)
        }
        BodyLocation::Small(small) => {
            let data = pin.insert(shard.pin_guard(shard.new_id())).data;
            let chunk = write_small(shard, data, small, plan).await?;
            is_as_planned = chunk.scheme() == plan.scheme;
            change.mark_chunks_used(data, std::slice::from_ref(&chunk));
            (data, Layout::Direct(chunk))
        }
        BodyLocation::Written { last, page_blocks, fell_back } => {
            is_as_planned = !fell_back;
            match &last.page.0[..] {
                [chunk] if last.number == 0 && chunk.len() <= MAX_DIRECT_BYTES => {
                    change.mark_chunks_used(last.data, &last.page.0);
                    (last.data, Layout::Direct(chunk.clone()))
                }
                _ => {
                    last.record(&mut change);
                    if last.number > 0 {
                        change.batch.delete(&keys::garbage(last.data));
                    }
                    (last.data, Layout::Paged { page_blocks })
                }
            }
        }
    };
    Ok(PreparedBody {
        change,
        segment: Segment { data, layout },
        size: content.size,
        md5: content.md5,
        written_as: is_as_planned.then_some(plan),
        topology_version: plan.topology_version,
        _pin: pin,
    })
}

async fn write_small(
    shard: &Shard,
    data: DataId,
    small: SmallBody,
    plan: WritePlan,
) -> Result<Chunk, StoreError> {
    let (SmallBody { mut bytes, encryption }, mut retries) = (small, WriteRetries::default());
    let (len, crcs) = (bytes.len() as u32, smallvec![crc(&bytes)]);
    loop {
        let copies = allocate_as_planned(shard, plan, bytes.len()).await?.columns;
        copies.iter().for_each(|&extent| shard.release_when_unpinned(data, extent));
        let Err(failed) = shard.small_writes.write(copies.clone(), bytes).await else {
            return Ok(Chunk { len, crcs, encryption, ..Chunk::new(1, copies) });
        };
        bytes = failed.bytes;
        Box::pin(retries.prepare(&shard.drives, failed.results)).await?;
    }
}

/// Allocates chunks for up to `bytes` of a body. The first request has no `data`: the shard then makes a data
/// id, and pins it for the caller. Space that is not committed is released when that pin ends.
#[derive(Serialize, Deserialize)]
pub struct Allocate {
    pub data: Option<DataId>,
    pub bytes: usize,
    pub plan: WritePlan,
}

impl ShardCommand for Allocate {
    type Output = Result<(DataId, Vec<ChunkAllocation>), StoreError>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        ensure_index_can_grow(shard).await?;
        let first = allocate_as_planned(shard, self.plan, self.bytes).await?;
        let (mut missing, mut allocations) = (self.bytes - first.bytes, vec![first]);
        // The caller can begin with what there is, and ask again for the rest.
        while missing > 0
            && let Ok(allocation) = try_allocate(shard, self.plan.scheme, missing).await
        {
            missing -= allocations.push_mut(allocation).bytes;
        }
        let data = self.data.unwrap_or_else(|| {
            let data = shard.new_id();
            shard.pin(data);
            data
        });
        allocations
            .iter()
            .flat_map(|allocation| &allocation.columns)
            .for_each(|&extent| shard.release_when_unpinned(data, extent));
        Ok((data, allocations))
    }
}

/// Records one page of a body that is still arriving. The body is marked as garbage until its commit, so that
/// its space is freed if the upload fails or the node crashes.
#[derive(Serialize, Deserialize)]
pub struct RecordPage {
    pub data: DataId,
    pub number: u32,
    pub page: Page,
}

impl RecordPage {
    fn record(&self, change: &mut Change) {
        change.put(&DataRow::Page(self.number).key(self.data), &self.page);
        change.mark_chunks_used(self.data, &self.page.0);
    }
}

impl ShardCommand for RecordPage {
    type Output = Result<(), Fault>;
    const WRITES: bool = true;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let mut change = Change::default();
        self.record(&mut change);
        if self.number == 0 {
            change.mark_garbage(self.data);
        }
        shard.commit(change).await
    }
}
