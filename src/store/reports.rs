//! Gathers and combines the shards' answers to the operator's questions.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::router::Router;
use crate::array::DriveId;
use crate::catalog::PlacementPolicyText;
use crate::device::Fault;
use crate::index::IndexStats;
use crate::schema::{JobKind, ShardId};
use crate::shard::StoreError;
use crate::shard::job_state::{HealthCounts, JobProgress, RoomProgress};
use crate::shard::maintenance::{
    DryRun, FindLostObjects, GetBytesByDrive, GetHealthCounts, GetIndexStats, GetPlacementReport,
    GetProgress, GetRoomProgress, LOST_OBJECTS_PER_PAGE, LostObject, PlacementReport, RuleForecast,
    ScanCursor,
};
use crate::shard::objects::VersionRef;

/// Where a listing of lost objects continues. It crosses the control socket as JSON, so its fields keep their
/// names there.
#[derive(Default, Serialize, Deserialize)]
pub struct LossCursor {
    shard: u16,
    #[serde(rename = "walk")]
    scan: ScanCursor,
}

/// Reports on the whole node. None of them changes anything.
#[derive(Clone, Copy)]
pub struct Reports<'a> {
    pub(super) router: &'a Router,
}

impl Reports<'_> {
    /// What each rule of `policy` would do if it were applied. The policy must be valid.
    pub async fn dry_run(self, policy: &PlacementPolicyText) -> Result<Vec<RuleForecast>, Fault> {
        let mut total = Vec::<RuleForecast>::new();
        for forecasts in self.router.call_all(|| DryRun(policy.clone())).await {
            let forecasts = forecasts?;
            total.resize(forecasts.len(), RuleForecast::default());
            for (total, more) in total.iter_mut().zip(forecasts) {
                total.matches += more.matches;
                total.moves += more.moves;
                total.moved_bytes += more.moved_bytes;
                total.deletes += more.deletes;
                total.deleted_bytes += more.deleted_bytes;
            }
        }
        Ok(total)
    }

    /// Returns a page of the versions and uploads that can't be read in full, and the cursor for the next
    /// page if there may be one.
    pub async fn lost_objects(
        self,
        mut from: LossCursor,
    ) -> Result<(Vec<LostObject>, Option<LossCursor>), Fault> {
        let mut losses = Vec::new();
        while usize::from(from.shard) < self.router.shard_count() {
            if losses.len() >= LOST_OBJECTS_PER_PAGE {
                return Ok((losses, Some(from)));
            }
            let (more, scan) = self.router.call(ShardId(from.shard), FindLostObjects(from.scan)).await?;
            losses.extend(more);
            from = match scan.has_ended() {
                true => LossCursor { shard: from.shard + 1, scan: ScanCursor::default() },
                false => LossCursor { shard: from.shard, scan },
            };
        }
        Ok((losses, None))
    }

    pub async fn placement_report(self, target: VersionRef) -> Result<PlacementReport, StoreError> {
        self.router.call(self.router.shard_of(&target.name), GetPlacementReport(target)).await
    }

    /// How many bytes objects take on each drive, including space that is being written or has yet to be
    /// released.
    pub async fn bytes_by_drive(self) -> BTreeMap<DriveId, u64> {
        let mut total = BTreeMap::new();
        let shares = self.router.call_all(|| GetBytesByDrive).await;
        shares.into_iter().flatten().for_each(|(id, bytes)| *total.entry(id).or_default() += bytes);
        total
    }

    /// Waits up to `patience` for exact counts, and otherwise gives estimates.
    pub async fn health_counts(self, patience: Duration) -> HealthCounts {
        self.router.call_all(|| GetHealthCounts(patience)).await.into_iter().sum()
    }

    /// The statistics of each shard's index.
    pub async fn index_stats(self) -> Vec<IndexStats> {
        self.router.call_all(|| GetIndexStats).await
    }

    pub async fn room_progress(self) -> RoomProgress {
        self.router.call_all(|| GetRoomProgress).await.into_iter().sum()
    }

    /// The job's progress on each shard.
    pub async fn progress(self, job: JobKind) -> Vec<JobProgress> {
        self.router.call_all(|| GetProgress(job)).await
    }
}
