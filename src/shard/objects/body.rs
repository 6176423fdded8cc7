//! How a body gets its space and its rows, and how a reader finds them.

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use smallvec::smallvec;

use crate::chunk::ChunkAllocation;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::runtime::clock;
use crate::schema::keys::{self, DataRow};
use crate::schema::{BLOCK, Chunk, DataId, ETag, InlineBody, Layout, Page, Part, Segment, Summary, crc};
use crate::shard::change::Change;
use crate::shard::command::ShardCommand;
use crate::shard::error::StoreError;
use crate::shard::pins::PinGuard;
use crate::shard::planner::WritePlan;
use crate::shard::{Shard, data_row};

/// A longer body would cost the index more, in merges, than a sector of its own wastes.
const MAX_INLINE_BYTES: usize = 2048;
/// A chunk of no more blocks than this is described in the head itself.
const MAX_DIRECT_BYTES: usize = 16 * BLOCK;

#[derive(Serialize, Deserialize)]
pub struct Content {
    pub size: u64,
    pub md5: [u8; 16],
    pub body: Body,
    pub plan: WritePlan,
}

#[derive(Serialize, Deserialize)]
pub enum Body {
    /// One block at most, which travels with its commit.
    Small(InlineBody),
    /// Flushed already, with every page but the last recorded.
    Written { last: RecordPage, page_blocks: u32, fell_back: bool },
}

/// A body whose bytes are durable, with the record that would make it count.
pub struct PreparedBody<'a> {
    pub change: Change,
    pub segment: Segment,
    /// Its plan, unless some of it had to be written otherwise.
    pub written_as: Option<WritePlan>,
    /// The roster's shape when it was planned.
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

impl Shard {
    pub async fn prepare(self: &Rc<Self>, content: Box<Content>) -> Result<PreparedBody<'_>, StoreError> {
        self.index.admit().await?;
        let (mut change, mut pin, plan, mut is_as_planned) = (Change::default(), None, content.plan, true);
        let (data, layout) = match content.body {
            Body::Small(_) if content.size == 0 => (self.new_id(), Layout::Empty),
            Body::Small(inline)
                if inline.bytes.len() <= MAX_INLINE_BYTES && self.planner.index_satisfies(plan) =>
            {
                let data = self.new_id();
                change.put(&DataRow::Inline.key(data), &inline);
                (data, Layout::Inline)
            }
            Body::Small(inline) => {
                let data = pin.insert(self.hold_new_id()).1;
                let chunk = self.write_small(data, inline, plan).await?;
                is_as_planned = chunk.scheme() == plan.scheme;
                change.mark_chunks_used(data, std::slice::from_ref(&chunk));
                (data, Layout::Direct(chunk))
            }
            Body::Written { last, page_blocks, fell_back } => {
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
        self: &Rc<Self>,
        data: DataId,
        inline: InlineBody,
        plan: WritePlan,
    ) -> Result<Chunk, StoreError> {
        let InlineBody { bytes, encryption } = inline;
        let (len, crcs) = (bytes.len() as u32, smallvec![crc(&bytes)]);
        let copies = self.allocate_as_planned(plan, bytes.len()).await?.columns;
        copies.iter().for_each(|&extent| self.release_when_unheld(data, extent));
        self.write_packed(copies.clone(), bytes).await?;
        Ok(Chunk { len, crcs, encryption, ..Chunk::new(1, copies) })
    }

    async fn allocate_as_planned(
        &self,
        plan: WritePlan,
        bytes: usize,
    ) -> Result<ChunkAllocation, StoreError> {
        match (self.allocate_plot(plan.scheme, bytes, false).await, plan.fallback) {
            (Err(_), Some(fallback)) => Ok(Box::pin(self.allocate_plot(fallback, bytes, false)).await?),
            (Err(_), None) if plan.is_strict => Err(StoreError::CannotPlace(plan.scheme)),
            (allocated, _) => Ok(allocated?),
        }
    }

    /// Grants room for one chunk of `bytes` or, unless it must be `whole`, of as many rows of them as it can.
    pub async fn allocate_plot(
        &self,
        scheme: Scheme,
        bytes: usize,
        whole: bool,
    ) -> Result<ChunkAllocation, Fault> {
        let width = usize::from(scheme.data);
        let wanted = bytes.min(bytes.div_ceil(width * BLOCK) * BLOCK);
        let columns =
            self.space().allocate(scheme.drives(), wanted, if whole { wanted } else { BLOCK }, &[]).await?;
        let bytes = if columns[0].len() >= wanted { bytes } else { columns[0].len() * width };
        Ok(ChunkAllocation { data_columns: scheme.data, columns, bytes })
    }
}

/// Grants space for up to `bytes`. Without `data`, it makes an id, which the caller then holds.
#[derive(Serialize, Deserialize)]
pub struct Allocate {
    pub data: Option<DataId>,
    pub bytes: usize,
    pub plan: WritePlan,
}

impl ShardCommand for Allocate {
    type Output = Result<(DataId, Vec<ChunkAllocation>), StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.index.admit().await?;
        let (mut allocations, mut missing) = (Vec::new(), self.bytes);
        while missing > 0 {
            match shard.allocate_as_planned(self.plan, missing).await {
                Ok(allocation) => {
                    missing -= allocation.bytes;
                    allocations.push(allocation);
                }
                Err(fault) if allocations.is_empty() => return Err(fault),
                Err(_) => break,
            }
        }
        let data = self.data.unwrap_or_else(|| {
            let data = shard.new_id();
            shard.hold(data);
            data
        });
        allocations
            .iter()
            .flat_map(|allocation| &allocation.columns)
            .for_each(|&extent| shard.release_when_unheld(data, extent));
        Ok((data, allocations))
    }
}

/// Records one page of a body that is still arriving. Until its commit the body counts as garbage.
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

#[derive(Serialize, Deserialize)]
pub struct GetPage {
    pub data: DataId,
    pub number: u32,
}

impl ShardCommand for GetPage {
    type Output = Result<Page, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        data_row(&shard.index, self.data, DataRow::Page(self.number)).await
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetInline(pub DataId);

impl ShardCommand for GetInline {
    type Output = Result<InlineBody, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        data_row(&shard.index, self.0, DataRow::Inline).await
    }
}

/// Those of a multipart object that the caller holds.
#[derive(Serialize, Deserialize)]
pub struct GetParts {
    pub data: DataId,
    pub numbers: Vec<u16>,
}

impl ShardCommand for GetParts {
    type Output = Result<Vec<Part>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let mut parts = Vec::new();
        for number in self.numbers {
            parts.push(data_row(&shard.index, self.data, DataRow::Part(number)).await?);
        }
        Ok(parts)
    }
}
