//! What owns data, as the jobs see it: a version or an upload, with the maps of its chunks.
//!
//! A holding may be out of date. Whoever acts on it takes a hold, and then checks that it is current.

use serde::{Deserialize, Serialize};

use crate::device::Fault;
use crate::index::row;
use crate::placement::PlacementDecision;
use crate::runtime::clock::UnixMillis;
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    BLOCK, Chunk, DataId, DataOwner, Head, Layout, ObjectName, Page, PoolCopy, SequenceNumber, StoredVersion,
    TieringStage, Upload,
};
use crate::shard::Shard;
use crate::shard::planner::VersionInfo;

/// Bounds the maps that are in memory at once. Weight is the bytes of data, and a share for each row.
pub const WEIGHT_PER_BATCH: u64 = 256 << 20;
/// Dealing with an object or a map takes about as long as with this many bytes.
pub const ROW_WEIGHT: u64 = 64 << 10;

/// A map's place among its owner's. Part 0 stands for the body of a single PUT.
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

/// The chunks that one row describes: those of a page, or the only one of a small object or part.
pub struct ChunkMap {
    pub position: MapPosition,
    pub segment: DataId,
    pub segment_size: u64,
    pub is_page: bool,
    pub chunks: Vec<Chunk>,
}

/// A version or an upload, with some of its maps.
pub struct ScanItem {
    pub name: ObjectName,
    pub owner: DataOwner,
    pub data: DataId,
    /// `None` for an upload.
    pub head: Option<Head>,
    /// When it ceased to be current, if it has.
    pub superseded: Option<UnixMillis>,
    pub upload: Option<Upload>,
    /// Only those that are on the drives.
    pub maps: Vec<ChunkMap>,
    /// Whether `maps` begin with its first.
    pub is_first: bool,
    /// Where its other maps begin, if there may be any.
    pub rest: Option<MapPosition>,
}

impl ChunkMap {
    pub fn is_tiered(&self) -> bool {
        self.chunks.iter().any(Chunk::is_tiered)
    }

    pub fn bytes(&self) -> u64 {
        self.chunks.iter().map(|chunk| u64::from(chunk.len)).sum()
    }
}

impl ScanItem {
    fn new(name: ObjectName, owner: DataOwner, data: DataId) -> Self {
        let rest = Some(MapPosition::default());
        Self {
            name,
            owner,
            data,
            head: None,
            superseded: None,
            upload: None,
            maps: Vec::new(),
            is_first: true,
            rest,
        }
    }

    pub fn of_upload(name: ObjectName, id: DataId, upload: Upload) -> Self {
        Self { upload: Some(upload), ..Self::new(name, DataOwner::Upload(id), id) }
    }

    pub fn of_version(name: ObjectName, head: Head, superseded: Option<UnixMillis>) -> Self {
        let bare = Self::new(name, DataOwner::Version(head.version.id), head.segment.data);
        Self { head: Some(head), superseded, ..bare }
    }

    pub fn version(&self) -> Option<VersionInfo<'_>> {
        Some(VersionInfo { name: &self.name, head: self.head.as_ref()?, superseded: self.superseded })
    }

    pub fn pool_copy(&self) -> Option<PoolCopy> {
        self.head.as_ref()?.pool_copy()
    }

    /// Whether it is in the pool that the verdict names and in no other, and has come to rest there.
    pub fn is_tiered_as(&self, decision: &PlacementDecision) -> bool {
        let stage = if decision.is_only_in_pool { TieringStage::PoolOnly } else { TieringStage::Both };
        self.head.is_none()
            || self.pool_copy().map(|copy| (copy.remote, copy.stage)) == decision.pool.zip(Some(stage))
    }

    fn is_tiered(&self) -> bool {
        self.pool_copy().is_some_and(|copy| copy.stage == TieringStage::PoolOnly)
    }

    pub fn has_more_maps(&self) -> bool {
        self.rest.is_some()
    }

    /// Its share of a shard's weight, by which progress is measured.
    pub fn weight(&self) -> u64 {
        let away = self.head.as_ref().filter(|_| self.is_tiered()).map_or(0, |head| head.summary.size);
        u64::from(self.is_first) * (ROW_WEIGHT + away) + self.maps.iter().map(ChunkMap::bytes).sum::<u64>()
    }
}

impl Shard {
    /// One owner as it is now, without maps.
    pub async fn holding(&self, name: &ObjectName, owner: DataOwner) -> Result<Option<ScanItem>, Fault> {
        let id = match owner {
            DataOwner::Version(id) => id,
            DataOwner::Upload(id) => {
                let upload = self.row(&keys::upload(name, id)).await?;
                return Ok(upload.map(|upload| ScanItem::of_upload(name.clone(), id, upload)));
            }
        };
        let Some(StoredVersion::Object(head)) = self.version(name, id).await? else { return Ok(None) };
        let superseded = self.time_of_successor(name, head.version.sequence).await?;
        Ok(Some(ScanItem::of_version(name.clone(), *head, superseded)))
    }

    /// A scan goes only from newer to older, so it starts ever further off until it meets a version.
    async fn time_of_successor(
        &self,
        name: &ObjectName,
        sequence: SequenceNumber,
    ) -> Result<Option<UnixMillis>, Fault> {
        let (newest, own) = (keys::versions_of(name.bucket, &name.key), keys::version(name, sequence));
        if self.index.scan(&newest, &own).await?.next().await?.is_none() {
            return Ok(None);
        }
        let near = (0..64)
            .step_by(4)
            .map(|shift| keys::version(name, SequenceNumber(sequence.0.saturating_add(1 << shift))));
        for from in near.chain([newest]) {
            let (mut newer, mut nearest) = (self.index.scan(&from, &own).await?, None);
            while let Some((_, value)) = newer.next().await? {
                nearest = Some(row::decode::<StoredVersion>(value)?.modified());
            }
            if nearest.is_some() {
                return Ok(nearest);
            }
        }
        Ok(None)
    }

    /// Replaces its maps with those that follow.
    pub async fn find_more_maps(&self, item: &mut ScanItem) -> Result<(), Fault> {
        self.find_maps(item, &mut (WEIGHT_PER_BATCH / 4)).await
    }

    pub async fn find_maps(&self, item: &mut ScanItem, budget: &mut u64) -> Result<(), Fault> {
        (item.maps, item.is_first) = (Vec::new(), item.rest == Some(MapPosition::default()));
        item.rest = item.rest.filter(|_| !item.is_tiered());
        while let Some(from) = item.rest {
            let map = self.map_from(item.data, item.head.as_ref(), from).await?;
            item.rest = map.as_ref().map(|map| map.position.next());
            *budget = budget.saturating_sub(map.as_ref().map_or(0, |map| map.bytes() + ROW_WEIGHT));
            item.maps.extend(map.filter(|map| !map.is_tiered()));
            if *budget == 0 {
                break;
            }
        }
        Ok(())
    }

    /// The first at or after `from`.
    pub async fn map_from(
        &self,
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
                    let mut parts = self.parts(data, from.part.saturating_sub(1), 1).await?;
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
                    if let Some(Page(chunks)) = self.row(&DataRow::Page(from.page).key(segment.data)).await? {
                        return Ok(Some(map(true, chunks)));
                    }
                }
                _ => {}
            }
            from = MapPosition { part: from.part + 1, page: 0 };
        }
    }
}
