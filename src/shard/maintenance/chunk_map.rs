//! A chunk map is the list of chunks that one row describes. It is the unit in which the jobs verify and move
//! data.

use serde::{Deserialize, Serialize};

use crate::array::{ArrayView, Membership};
use crate::chunk::RepairPlan;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::schema::keys::DataRow;
use crate::schema::{BLOCK, Chunk, DataId, Head, Layout, Page};
use crate::shard::multipart::list_parts;
use crate::shard::shard::Shard;

/// Identifies one map of a version or an upload. Part 0 stands for the body of a single PUT.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MapPosition {
    pub part: u16,
    pub page: u32,
}

impl MapPosition {
    pub fn next(self) -> Self {
        Self { page: self.page + 1, ..self }
    }
}

/// The chunks that one row describes: those of a page, or the only chunk of a small object or part.
pub struct ChunkMap {
    pub position: MapPosition,
    /// The data id and the size of the body or part that the map belongs to.
    pub segment: DataId,
    pub segment_size: u64,
    /// Whether the chunks are in a page row. If not, there is one chunk, in the head or the part's row.
    pub is_page: bool,
    pub chunks: Vec<Chunk>,
}

impl ChunkMap {
    /// Whether the chunks are only in a cloud pool.
    pub fn is_tiered(&self) -> bool {
        self.chunks.iter().any(Chunk::is_tiered)
    }

    pub fn bytes(&self) -> u64 {
        self.chunks.iter().map(|chunk| u64::from(chunk.len)).sum()
    }

    /// For each chunk, what would bring it nearer to `target`. It is `None` if nothing would, or if the chunk
    /// is lost.
    pub(super) fn repair_plans(
        &self,
        target: Option<Scheme>,
        view: &ArrayView,
    ) -> impl Iterator<Item = Option<RepairPlan>> {
        let target = target.map(|scheme| scheme.for_size(self.segment_size));
        self.chunks.iter().map(move |chunk| {
            RepairPlan::new(chunk, target, view.membership()).filter(|_| !chunk.is_lost(view))
        })
    }

    /// Whether the drives allow the map to come any nearer to the scheme `target`. Without a target the map
    /// keeps its scheme, and only columns on unsuitable drives are replaced.
    pub fn can_improve(&self, target: Option<Scheme>, view: &ArrayView) -> bool {
        self.repair_plans(target, view).any(|plan| plan.is_some())
    }

    pub fn is_lost(&self, view: &ArrayView) -> bool {
        self.chunks.iter().any(|chunk| chunk.is_lost(view))
    }

    /// Whether every chunk is in the scheme `target`, if one is given, and on drives that accept data.
    pub fn conforms(&self, target: Option<Scheme>, membership: &Membership) -> bool {
        let target = target.map(|scheme| scheme.for_size(self.segment_size));
        self.chunks.iter().all(|chunk| {
            chunk.is_on_open_drives(membership) && target.is_none_or(|target| target == chunk.scheme())
        })
    }

    /// How many more drives the worst chunk could lose. `None` if all of the map's drives are working.
    pub fn margin(&self, membership: &Membership) -> Option<i32> {
        let degraded = self.chunks.iter().filter(|chunk| !chunk.drives().all(|id| membership.is_working(id)));
        degraded.map(|chunk| chunk.margin(|id| membership.is_working(id))).min()
    }
}

/// Reads the first map at or after `from`. `head` is the version's, or `None` for an unfinished upload.
pub async fn next_map(
    shard: &Shard,
    data: DataId,
    head: Option<&Head>,
    mut from: MapPosition,
) -> Result<Option<ChunkMap>, Fault> {
    loop {
        let (segment, segment_size) = match head {
            Some(head) if !matches!(head.segment.layout, Layout::Parts) && from.part > 0 => {
                return Ok(None);
            }
            Some(head) if !matches!(head.segment.layout, Layout::Parts) => {
                (head.segment.clone(), head.summary.size)
            }
            _ => {
                let mut parts = list_parts(shard, data, from.part.saturating_sub(1), 1).await?;
                let Some(part) = parts.pop() else { return Ok(None) };
                if part.number != from.part {
                    from = MapPosition { part: part.number, page: 0 };
                }
                (part.segment, part.summary.size)
            }
        };
        let map = |is_page, chunks| ChunkMap {
            position: from,
            segment: segment.data,
            segment_size,
            is_page,
            chunks,
        };
        match segment.layout {
            Layout::Direct(ref chunk) if from.page == 0 => {
                return Ok(Some(map(false, vec![chunk.clone()])));
            }
            Layout::Paged { page_blocks }
                if u64::from(from.page) * u64::from(page_blocks) * (BLOCK as u64) < segment_size =>
            {
                if let Some(Page(chunks)) = shard.get(&DataRow::Page(from.page).key(segment.data)).await? {
                    return Ok(Some(map(true, chunks)));
                }
            }
            _ => {}
        }
        from = MapPosition { part: from.part + 1, page: 0 };
    }
}
