//! Answers the operator's questions about placement. It changes nothing.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Shard;
use super::command::Task;
use super::error::StoreError;
use super::holding::ScanItem;
use super::lookup::VersionRef;
use super::placing::compile;
use super::walk::ScanCursor;
use crate::catalog::{PlacementPolicyText, RemoteId};
use crate::drive::{ArrayView, DriveId, Extents, Fault};
use crate::placement::Scheme;
use crate::runtime::yield_now;
use crate::schema::{DataOwner, ObjectName, PoolCopy, keys};

pub const LOSSES_PER_PAGE: usize = 1000;
const MOST_CHUNKS_EXPLAINED: usize = 1000;

/// What one rule would do.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RuleForecast {
    pub matches: u64,
    pub moves: u64,
    pub moved_bytes: u64,
    pub deletes: u64,
    pub deleted_bytes: u64,
}

#[derive(Serialize, Deserialize)]
pub struct LostObject {
    pub name: ObjectName,
    pub owner: DataOwner,
    /// Those that it needs and that are gone. Without any, it has blocks that are beyond repair.
    pub drives: Vec<DriveId>,
}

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
    /// The first ones: each one's scheme and columns. A body that is in the index has none.
    pub chunks: Vec<(Scheme, Extents)>,
    pub chunk_count: usize,
}

impl Shard {
    /// If these maps can't be read whole, it gives the drives that they need and that are gone.
    pub async fn loss_of(
        &self,
        holding: &ScanItem,
        lineup: &ArrayView,
    ) -> Result<Option<Vec<DriveId>>, Fault> {
        let lost = holding.maps.iter().flat_map(|map| &map.chunks).filter(|chunk| chunk.is_lost(lineup));
        let mut drives: Vec<_> =
            lost.flat_map(|chunk| chunk.drives()).filter(|id| !lineup.drives.contains_key(id)).collect();
        drives.sort_unstable();
        drives.dedup();
        let is_lost = !drives.is_empty() || self.index.get(&keys::loss(holding.data)).await?.is_some();
        let is_pooled = holding.version().is_some_and(|version| version.head.summary.is_in_pool);
        Ok((is_lost && !is_pooled).then_some(drives))
    }

    /// It stops early once `look` has returned false.
    pub async fn survey(
        &self,
        walk: &mut ScanCursor,
        mut look: impl AsyncFnMut(&ScanItem) -> Result<bool, Fault>,
    ) -> Result<(), Fault> {
        let mut wants_more = true;
        while !walk.has_ended() && (wants_more || !walk.is_between_owners()) {
            for holding in self.walk(walk).await? {
                wants_more = look(&holding).await?;
            }
            self.io_scheduler.pause_between_batches().await;
        }
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub struct DryRun(pub PlacementPolicyText);

impl Task for DryRun {
    type Output = Result<Vec<RuleForecast>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let (policy, lineup) = (compile(&self.0).map_err(Fault::Damaged)?, shard.drives.view());
        let (mut forecasts, mut last_moved) =
            (vec![RuleForecast::default(); policy.rule_names().count()], None);
        let look = async |holding: &ScanItem| {
            let Some(version) = holding.version() else { return Ok(true) };
            let Ok(verdict) = shard.planner.evaluate(&policy, version) else { return Ok(true) };
            let forecast = &mut forecasts[verdict.rule];
            forecast.matches += u64::from(holding.is_first);
            if verdict.deletes {
                forecast.deletes += u64::from(holding.is_first);
                forecast.deleted_bytes += u64::from(holding.is_first) * version.head.summary.size;
                return Ok(true);
            }
            if !holding.is_tiered_as(&verdict) {
                forecast.moves += u64::from(holding.is_first);
                forecast.moved_bytes += u64::from(holding.is_first) * version.head.summary.size;
                return Ok(true);
            }
            for map in holding.maps.iter().filter(|map| map.can_improve(verdict.scheme, &lineup)) {
                forecast.moves += u64::from(last_moved.replace(holding.data) != Some(holding.data));
                forecast.moved_bytes += map.bytes();
            }
            Ok(true)
        };
        shard.survey(&mut ScanCursor::default(), look).await.map(|()| forecasts)
    }
}

#[derive(Serialize, Deserialize)]
pub struct FindLosses(pub ScanCursor);

impl Task for FindLosses {
    type Output = Result<(Vec<LostObject>, ScanCursor), Fault>;

    async fn run(mut self, shard: &Rc<Shard>) -> Self::Output {
        let (mut losses, mut last_lost) = (Vec::new(), None);
        let lineup = shard.drives.view();
        let look = async |holding: &ScanItem| {
            if let Some(drives) = shard.loss_of(holding, &lineup).await?
                && last_lost.replace(holding.data) != Some(holding.data)
            {
                losses.push(LostObject { name: holding.name.clone(), owner: holding.owner, drives });
            }
            Ok(losses.len() < LOSSES_PER_PAGE)
        };
        shard.survey(&mut self.0, look).await.map(|()| (losses, self.0))
    }
}

#[derive(Serialize, Deserialize)]
pub struct Explain(pub VersionRef);

impl Task for Explain {
    type Output = Result<PlacementReport, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let owner = DataOwner::Version(shard.head(&self.0).await?.version.id);
        let mut holding = shard.holding(&self.0.name, owner).await?.ok_or(StoreError::Changed)?;
        let (policy, version) = (shard.planner.policy()?, holding.version().ok_or(StoreError::Changed)?);
        let (verdict, size) = (shard.planner.evaluate(&policy, version)?, version.head.summary.size);
        let mut explanation = PlacementReport {
            owner,
            size,
            rule: policy.rule_names().nth(verdict.rule).unwrap_or_default().into(),
            scheme: verdict.scheme.filter(|_| !verdict.is_only_in_pool).map(|scheme| scheme.for_size(size)),
            pool: verdict.pool,
            pool_copy: holding.pool_copy(),
            deletes: verdict.deletes,
            conforms: !verdict.deletes && holding.is_tiered_as(&verdict),
            chunks: Vec::new(),
            chunk_count: 0,
        };
        while holding.has_more_maps() {
            shard.find_more_maps(&mut holding).await?;
            for map in &holding.maps {
                explanation.conforms &= map.conforms(verdict.scheme, shard.drives.view().membership());
                explanation.chunk_count += map.chunks.len();
                let room = MOST_CHUNKS_EXPLAINED - explanation.chunks.len();
                let chunks = map.chunks.iter().take(room);
                explanation.chunks.extend(chunks.map(|chunk| (chunk.scheme(), chunk.columns.clone())));
            }
            yield_now().await;
        }
        Ok(explanation)
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetBytesByDrive;

impl Task for GetBytesByDrive {
    type Output = BTreeMap<DriveId, u64>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.index.space().object_bytes()
    }
}
