//! [`ScanItem`]: a version or an unfinished upload as a background job sees it, with the maps of its chunks.
//!
//! An item is read without a lock, so it may be out of date. Before touching a map's space, a job calls
//! [`pin_map`], which pins the data and then checks that the map is still current.

use super::chunk_map::{ChunkMap, MapPosition, next_map};
use crate::device::Fault;
use crate::index::row;
use crate::placement::{PlacementDecision, PlacementPolicy};
use crate::runtime::clock::UnixMillis;
use crate::schema::{
    DataId, DataOwner, Head, ObjectName, PoolCopy, SequenceNumber, StoredVersion, TieringStage, Upload, keys,
};
use crate::shard::error::StoreError;
use crate::shard::objects::find_version;
use crate::shard::placement_planner::VersionInfo;
use crate::shard::shard::{PinGuard, Shard};

/// Limits how many maps are in memory at once. Weight is the bytes of data, plus [`ROW_WEIGHT`] for each map.
pub const WEIGHT_PER_BATCH: u64 = 256 << 20;
/// Processing one object or map takes about as long as processing this many bytes of data.
pub const ROW_WEIGHT: u64 = 64 << 10;

/// A version or an upload, with some of its maps. A large object comes as several items, each with its next
/// maps.
pub struct ScanItem {
    pub name: ObjectName,
    pub owner: DataOwner,
    pub data: DataId,
    /// `None` for an upload.
    pub head: Option<Head>,
    /// When the version became noncurrent. `None` if it is current.
    pub superseded: Option<UnixMillis>,
    pub upload: Option<Upload>,
    /// Maps that are only in a cloud pool are left out.
    pub maps: Vec<ChunkMap>,
    /// Whether this is the first item of its version or upload.
    pub is_first: bool,
    /// Where the remaining maps begin, if there may be any.
    pub rest: Option<MapPosition>,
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

    /// Whether tiering has nothing left to do: the version is in the pool that `decision` names and at the
    /// final stage, or in no pool if it names none.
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

    /// The item's share of its shard's total weight, by which a pass measures its progress.
    pub fn weight(&self) -> u64 {
        let in_pool = self.head.as_ref().filter(|_| self.is_tiered()).map_or(0, |head| head.summary.size);
        u64::from(self.is_first) * (ROW_WEIGHT + in_pool) + self.maps.iter().map(ChunkMap::bytes).sum::<u64>()
    }
}

/// Reads one version or upload as it is now, without its maps. Returns `None` if it is gone or is a delete
/// marker.
pub async fn load_item(
    shard: &Shard,
    name: &ObjectName,
    owner: DataOwner,
) -> Result<Option<ScanItem>, Fault> {
    let id = match owner {
        DataOwner::Version(id) => id,
        DataOwner::Upload(id) => {
            let upload = shard.get(&keys::upload(name, id)).await?;
            return Ok(upload.map(|upload| ScanItem::of_upload(name.clone(), id, upload)));
        }
    };
    let Some(StoredVersion::Object(head)) = find_version(shard, name, id).await? else { return Ok(None) };
    let superseded = time_of_successor(shard, name, head.version.sequence).await?;
    Ok(Some(ScanItem::of_version(name.clone(), *head, superseded)))
}

/// When the next newer version was written, which is when the version at `sequence` became noncurrent.
///
/// The index scans only from newer to older versions, and starting at the newest could take long. So this
/// starts just above `sequence`, and 16 times as far away each time that it finds nothing.
async fn time_of_successor(
    shard: &Shard,
    name: &ObjectName,
    sequence: SequenceNumber,
) -> Result<Option<UnixMillis>, Fault> {
    let (newest, own) = (keys::versions_of(name.bucket, &name.key), keys::version(name, sequence));
    if shard.scan(&newest, &own).await?.next().await?.is_none() {
        return Ok(None);
    }
    let near = (0..64)
        .step_by(4)
        .map(|shift| keys::version(name, SequenceNumber(sequence.0.saturating_add(1 << shift))));
    for from in near.chain([newest]) {
        let (mut newer, mut nearest) = (shard.scan(&from, &own).await?, None);
        while let Some((_, value)) = newer.next().await? {
            nearest = Some(row::decode::<StoredVersion>(value)?.modified());
        }
        if nearest.is_some() {
            return Ok(nearest);
        }
    }
    Ok(None)
}

/// Replaces the item's maps with the next ones.
pub async fn load_more_maps(shard: &Shard, item: &mut ScanItem) -> Result<(), Fault> {
    load_maps(shard, item, &mut (WEIGHT_PER_BATCH / 4)).await
}

/// Replaces the item's maps with the next ones, until their weight has used up `budget`. It reads at least
/// one.
pub async fn load_maps(shard: &Shard, item: &mut ScanItem, budget: &mut u64) -> Result<(), Fault> {
    (item.maps, item.is_first) = (Vec::new(), item.rest == Some(MapPosition::default()));
    item.rest = item.rest.filter(|_| !item.is_tiered());
    while let Some(from) = item.rest {
        let map = next_map(shard, item.data, item.head.as_ref(), from).await?;
        item.rest = map.as_ref().map(|map| map.position.next());
        *budget = budget.saturating_sub(map.as_ref().map_or(0, |map| map.bytes() + ROW_WEIGHT));
        item.maps.extend(map.filter(|map| !map.is_tiered()));
        if *budget == 0 {
            break;
        }
    }
    Ok(())
}

/// Pins the map's data, so that its space is not reused. Fails with [`StoreError::Changed`] if the map is out
/// of date, since its space may then have been reused already.
pub async fn pin_map<'a>(
    shard: &'a Shard,
    item: &ScanItem,
    map: &ChunkMap,
) -> Result<[PinGuard<'a>; 2], StoreError> {
    let pins = [item.data, map.segment].map(|data| shard.pin_guard(data));
    confirm_map(shard, item, map).await.map(|_| pins)
}

/// Fails with [`StoreError::Changed`] unless the version or upload still has exactly this map. For a version,
/// it returns the head as it is now.
pub async fn confirm_map(
    shard: &Shard,
    item: &ScanItem,
    map: &ChunkMap,
) -> Result<Option<Box<Head>>, StoreError> {
    let head = match item.owner {
        DataOwner::Version(id) => match find_version(shard, &item.name, id).await? {
            Some(StoredVersion::Object(head)) if head.segment.data == item.data => Some(head),
            _ => return Err(StoreError::Changed),
        },
        DataOwner::Upload(id) => {
            shard.get::<Upload>(&keys::upload(&item.name, id)).await?.ok_or(StoreError::Changed)?;
            None
        }
    };
    match next_map(shard, item.data, head.as_deref(), map.position).await? {
        Some(now) if now.segment == map.segment && now.chunks == map.chunks => Ok(head),
        _ => Err(StoreError::Changed),
    }
}

/// Evaluates the placement policy for the item. An upload's final size is not known yet, and counts as huge.
pub fn evaluate_item(
    shard: &Shard,
    policy: &PlacementPolicy,
    item: &ScanItem,
) -> Result<PlacementDecision, StoreError> {
    match (item.version(), &item.upload) {
        (Some(version), _) => shard.planner.evaluate(policy, version),
        (None, Some(upload)) => shard.planner.evaluate_new(policy, &item.name, &upload.attributes, u64::MAX),
        (None, None) => Err(StoreError::Changed),
    }
}
