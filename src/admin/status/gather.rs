//! Gathers the state of the drives, indices, jobs and remotes, for both the status and the metrics.

use std::path::PathBuf;
use std::time::Duration;

use crate::admin::context::AdminContext;
use crate::array::{Drive, Health, Member, Responsiveness, Role};
use crate::catalog::Remote;
use crate::index::{Index, IndexStats};
use crate::schema::JobKind;
use crate::shard::job_state::{HealthCounts, JobProgress, PassResults};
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

/// Used and free bytes, of one drive or of the node.
#[derive(Clone, Copy)]
pub struct SpaceUsage {
    pub used: u64,
    pub free: u64,
}

impl SpaceUsage {
    pub fn percent_full(self) -> u64 {
        (100.0 * self.used as f64 / (self.used + self.free).max(1) as f64) as u64
    }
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
    pub health: HealthCounts,
    pub jobs: Vec<JobStatus>,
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
        membership.count(|member| member.role == Role::Mirror && member.is_working()),
        membership.members.len().min(usize::from(membership.tolerance) + 1),
    );
    StorageStatus { drives, indices, mirrors, health, jobs, remotes: backlogs(context).await }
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
    let working = view.drives.iter().filter(|(id, _)| view.membership().is_working(**id));
    let file_systems: Vec<_> = working.filter_map(|(_, drive)| drive.device.file_system()).collect();
    let space = |member: &Member, drive: &Drive| {
        let used = indices.iter().filter_map(|index| index.used_bytes.get(&member.id)).sum::<u64>();
        // Drives that are files on the same file system share its free space equally.
        let file_system_free = drive.device.file_system().map_or(u64::MAX, |own| {
            own.free_bytes / file_systems.iter().filter(|other| other.id == own.id).count().max(1) as u64
        });
        SpaceUsage {
            used,
            free: file_system_free
                .min(drive.free_zones.capacity().saturating_sub(used + drive.free_zones.overhead())),
        }
    };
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
            space: drive.filter(|_| member.is_working()).map(|drive| space(member, drive)),
        }
    };
    view.membership().members.iter().map(status).collect()
}
