//! One shard's answers to the operator's questions about placement. They change nothing.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::losses::missing_drives_if_lost;
use super::scan::{ScanCursor, visit_items};
use super::scan_item::{ScanItem, load_item, load_more_maps};
use crate::array::DriveId;
use crate::catalog::{PlacementPolicyText, RemoteId};
use crate::device::Fault;
use crate::placement::Scheme;
use crate::runtime::yield_now;
use crate::schema::{DataOwner, ObjectName, PoolCopy};
use crate::shard::error::StoreError;
use crate::shard::objects::{VersionRef, find_head};
use crate::shard::placement_planner::compile;
use crate::shard::shard::{Shard, ShardCommand};
use crate::space::Extents;

pub const LOST_OBJECTS_PER_PAGE: usize = 1000;
const MAX_REPORTED_CHUNKS: usize = 1000;

/// What one rule of a proposed policy would do. The counts are of versions.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RuleForecast {
    pub matches: u64,
    pub moves: u64,
    pub moved_bytes: u64,
    pub deletes: u64,
    pub deleted_bytes: u64,
}

/// A version or upload that can't be read in full.
#[derive(Serialize, Deserialize)]
pub struct LostObject {
    pub name: ObjectName,
    pub owner: DataOwner,
    /// The missing drives that it needs. If there are none, it has blocks that are damaged beyond repair.
    pub drives: Vec<DriveId>,
}

/// Where the policy wants one version, and where it is.
#[derive(Serialize, Deserialize)]
pub struct PlacementReport {
    pub owner: DataOwner,
    pub size: u64,
    pub rule: String,
    pub scheme: Option<Scheme>,
    pub pool: Option<RemoteId>,
    pub pool_copy: Option<PoolCopy>,
    pub deletes: bool,
    pub conforms: bool,
    /// The scheme and the columns of each chunk, for the first [`MAX_REPORTED_CHUNKS`]. An inline body has
    /// none.
    pub chunks: Vec<(Scheme, Extents)>,
    pub chunk_count: usize,
    /// The drives that have the index, and so an inline body.
    pub mirrors: Vec<DriveId>,
}

/// Works out what each rule of a policy would do if it were applied.
#[derive(Serialize, Deserialize)]
pub struct DryRun(pub PlacementPolicyText);

impl ShardCommand for DryRun {
    type Output = Result<Vec<RuleForecast>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let (policy, view) = (compile(&self.0).map_err(Fault::Damaged)?, shard.drives.view());
        let (mut forecasts, mut last_moved) =
            (vec![RuleForecast::default(); policy.rule_names().count()], None);
        let visit = async |item: &ScanItem| {
            let Some(version) = item.version() else { return Ok(true) };
            let Ok(decision) = shard.planner.evaluate(&policy, version) else { return Ok(true) };
            let forecast = &mut forecasts[decision.rule];
            forecast.matches += u64::from(item.is_first);
            if decision.deletes {
                forecast.deletes += u64::from(item.is_first);
                forecast.deleted_bytes += u64::from(item.is_first) * version.head.summary.size;
                return Ok(true);
            }
            if !item.is_tiered_as(&decision) {
                forecast.moves += u64::from(item.is_first);
                forecast.moved_bytes += u64::from(item.is_first) * version.head.summary.size;
                return Ok(true);
            }
            for map in item.maps.iter().filter(|map| map.can_improve(decision.scheme, &view)) {
                forecast.moves += u64::from(last_moved.replace(item.data) != Some(item.data));
                forecast.moved_bytes += map.bytes();
            }
            Ok(true)
        };
        visit_items(shard, &mut ScanCursor::default(), visit).await.map(|()| forecasts)
    }
}

/// Scans from the cursor until it has found about a page of lost objects, and returns them with the new
/// cursor.
#[derive(Serialize, Deserialize)]
pub struct FindLostObjects(pub ScanCursor);

impl ShardCommand for FindLostObjects {
    type Output = Result<(Vec<LostObject>, ScanCursor), Fault>;

    async fn run(mut self, shard: &Rc<Shard>) -> Self::Output {
        let (mut losses, mut last_lost) = (Vec::new(), None);
        let view = shard.drives.view();
        let visit = async |item: &ScanItem| {
            if let Some(drives) = missing_drives_if_lost(shard, item, &view).await?
                && last_lost.replace(item.data) != Some(item.data)
            {
                losses.push(LostObject { name: item.name.clone(), owner: item.owner, drives });
            }
            Ok(losses.len() < LOST_OBJECTS_PER_PAGE)
        };
        visit_items(shard, &mut self.0, visit).await.map(|()| (losses, self.0))
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetPlacementReport(pub VersionRef);

impl ShardCommand for GetPlacementReport {
    type Output = Result<PlacementReport, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let owner = DataOwner::Version(find_head(shard, &self.0).await?.version.id);
        let mut item = load_item(shard, &self.0.name, owner).await?.ok_or(StoreError::Changed)?;
        let (policy, version) = (shard.planner.policy()?, item.version().ok_or(StoreError::Changed)?);
        let (decision, size) = (shard.planner.evaluate(&policy, version)?, version.head.summary.size);
        let mut report = PlacementReport {
            owner,
            size,
            rule: policy.rule_names().nth(decision.rule).unwrap_or_default().into(),
            scheme: decision.scheme.filter(|_| !decision.is_only_in_pool).map(|scheme| scheme.for_size(size)),
            pool: decision.pool,
            pool_copy: item.pool_copy(),
            deletes: decision.deletes,
            conforms: !decision.deletes && item.is_tiered_as(&decision),
            chunks: Vec::new(),
            chunk_count: 0,
            mirrors: shard.index.mirror_ids(),
        };
        while item.has_more_maps() {
            load_more_maps(shard, &mut item).await?;
            for map in &item.maps {
                report.conforms &= map.conforms(decision.scheme, shard.drives.view().membership());
                report.chunk_count += map.chunks.len();
                let remaining = MAX_REPORTED_CHUNKS - report.chunks.len();
                let chunks = map.chunks.iter().take(remaining);
                report.chunks.extend(chunks.map(|chunk| (chunk.scheme(), chunk.columns.clone())));
            }
            yield_now().await;
        }
        Ok(report)
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetBytesByDrive;

impl ShardCommand for GetBytesByDrive {
    type Output = BTreeMap<DriveId, u64>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.index.space().object_bytes()
    }
}
