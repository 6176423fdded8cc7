//! Gathers the state of the drives, indices, jobs and remotes, for both the status and the metrics.

use std::path::PathBuf;
use std::time::Duration;

use crate::admin::context::AdminContext;
use crate::array::{Health, Member, Responsiveness, SpaceUsage, column_capacity, space_by_drive};
use crate::catalog::Remote;
use crate::index::{Index, IndexStats};
use crate::placement::Scheme;
use crate::schema::JobKind;
use crate::shard::job_state::{HealthCounts, JobProgress, PassResults, RoomProgress};
use crate::shard::outbox::Backlog;

/// One drive's state, space and error counts.
pub struct DriveStatus {
    pub member: Member,
    pub path: Option<PathBuf>,
    pub object_bytes: u64,
    /// This, `responsiveness` and the two counts are `None` if the node doesn't have the drive open.
    pub capacity: Option<u64>,
    pub responsiveness: Option<Responsiveness>,
    pub errors: Option<u64>,
    pub bad_blocks: Option<u64>,
    /// `None` if the drive is out of service.
    pub space: Option<SpaceUsage>,
}

/// One background job's progress on every shard.
pub struct JobStatus {
    pub job: JobKind,
    pub shards: Vec<JobProgress>,
    /// From 0 to 1, or `None` if no pass is running and nothing is left to heal.
    pub fraction_done: Option<f64>,
}

impl JobStatus {
    pub fn name(&self) -> &'static str {
        match self.job {
            JobKind::Placement => "ilm",
            JobKind::Scrub => "scrub",
        }
    }

    pub fn running(&self) -> impl Iterator<Item = &JobProgress> {
        self.shards.iter().filter(|shard| shard.is_running)
    }

    pub fn percent_done(&self) -> Option<u8> {
        self.fraction_done.map(|fraction| (100.0 * fraction) as u8)
    }

    pub fn is_stuck(&self) -> bool {
        self.running().any(|shard| shard.is_stuck)
    }

    pub fn results(&self) -> PassResults {
        let mut results = PassResults::default();
        self.shards.iter().for_each(|shard| results += shard.results);
        results
    }
}

/// The state of the node's storage at one moment.
pub struct StorageStatus {
    pub drives: Vec<DriveStatus>,
    /// The index of each shard in order, followed by the catalog's.
    pub indices: Vec<IndexStats>,
    /// How many working drives hold a complete copy of the indices, and how many should.
    pub mirrors: (usize, usize),
    /// How many more bytes of objects fit in the scheme of the policy's last rule, as the drives are now.
    pub storable_bytes: u64,
    pub health: HealthCounts,
    pub jobs: Vec<JobStatus>,
    pub room: RoomProgress,
    pub remotes: Vec<(Remote, Backlog)>,
}

impl StorageStatus {
    pub fn space(&self) -> SpaceUsage {
        let spaces = || self.drives.iter().filter_map(|drive| drive.space);
        SpaceUsage {
            used: spaces().map(|space| space.used).sum(),
            free: spaces().map(|space| space.free).sum(),
        }
    }
}

pub async fn gather(context: &AdminContext) -> StorageStatus {
    // A stopped node has only this one chance to count.
    let patience = Duration::from_secs(if context.running.is_some() { 1 } else { 30 });
    let (indices, health) =
        (index_stats(context).await, context.store.reports().health_counts(patience).await);
    let (drives, jobs) = (drive_statuses(context, &indices).await, job_statuses(context).await);
    let view = context.store.drives().view();
    let membership = view.membership();
    let mirrors = (
        membership.fewest_mirrors(Member::is_working),
        membership.members.len().min(usize::from(membership.tolerance) + 1),
    );
    let scheme = context.store.planner().policy().ok().and_then(|policy| policy.default_scheme());
    // A rule that keeps objects only in a cloud pool writes them as interim copies first.
    let scheme = scheme.unwrap_or(Scheme::copies(membership.count(Member::accepts_data).min(2)));
    let open = drives.iter().filter(|drive| drive.member.accepts_data());
    let free = open.filter_map(|drive| Some(drive.space?.free)).collect();
    let storable_bytes = column_capacity(free, scheme.drives()) * u64::from(scheme.data);
    StorageStatus {
        drives,
        indices,
        mirrors,
        storable_bytes,
        health,
        jobs,
        room: context.store.reports().room_progress().await,
        remotes: backlogs(context).await,
    }
}

/// The stats of each shard's index in order, followed by the catalog's.
pub async fn index_stats(context: &AdminContext) -> Vec<IndexStats> {
    let shards = context.store.reports().index_stats().await;
    shards.into_iter().chain(context.catalog.index().map(Index::stats)).collect()
}

/// Empty for a stopped node.
pub async fn job_statuses(context: &AdminContext) -> Vec<JobStatus> {
    let mut jobs = Vec::new();
    for job in [JobKind::Placement, JobKind::Scrub].into_iter().filter(|_| context.running.is_some()) {
        let shards = context.store.reports().progress(job).await;
        let fraction_done = context.gauges[job as usize].borrow_mut().read(&shards);
        jobs.push(JobStatus { job, shards, fraction_done });
    }
    jobs
}

pub async fn backlogs(context: &AdminContext) -> Vec<(Remote, Backlog)> {
    let mut backlogs = Vec::new();
    for remote in context.remotes() {
        let backlog = context.store.outboxes().backlog(remote.id).await;
        backlogs.push((remote, backlog));
    }
    backlogs
}

pub async fn drive_statuses(context: &AdminContext, indices: &[IndexStats]) -> Vec<DriveStatus> {
    let (object_bytes, mut paths) =
        (context.store.reports().bytes_by_drive().await, context.host.drive_paths());
    let view = context.store.drives().view();
    let spaces =
        space_by_drive(&view, |id, _| indices.iter().filter_map(|index| index.used_bytes.get(&id)).sum());
    let status = |member: &Member| {
        let drive = view.drives.get(&member.id);
        DriveStatus {
            member: member.clone(),
            path: paths.remove(&member.serial),
            object_bytes: object_bytes.get(&member.id).copied().unwrap_or(0),
            capacity: drive.map(|drive| drive.free_zones.capacity()),
            responsiveness: drive.map(|drive| match member.health {
                Health::Hung => Responsiveness::Hung,
                Health::Slow => Responsiveness::Slow,
                _ => drive.activity.responsiveness(),
            }),
            errors: drive.map(|drive| drive.errors.failed_operations()),
            bad_blocks: drive.map(|drive| drive.errors.bad_blocks()),
            space: spaces.get(&member.id).copied(),
        }
    };
    view.membership().members.iter().map(status).collect()
}
