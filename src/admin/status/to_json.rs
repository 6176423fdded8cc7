//! Drives, jobs and backlogs as JSON. `penstock status` and the commands for each of them share these forms.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::gather::{DriveStatus, JobStatus};
use crate::array::{Health, Member, Responsiveness};
use crate::catalog::{Rebalancing, Remote, RemoteKind};
use crate::runtime::clock::UnixMillis;
use crate::schema::JobKind;
use crate::shard::job_state::{PassResults, RoomProgress};
use crate::shard::outbox::Backlog;

pub fn rfc3339(time: UnixMillis) -> Option<String> {
    Some(Timestamp::from_second(time.seconds()).ok()?.to_string())
}

pub fn drive_state(member: &Member) -> &'static str {
    match member.health {
        Health::Working if member.is_draining => "draining",
        Health::Working => "working",
        Health::Missing => "missing",
        Health::Failed => "failed",
        Health::Hung => "hung",
        Health::Slow => "slow",
    }
}

pub fn drive_json(drive: &DriveStatus) -> Value {
    json!({
        "drive": drive.member.id.0,
        "state": drive_state(&drive.member),
        "answers": drive.responsiveness.map(|responsiveness| match responsiveness {
            Responsiveness::Normal => "yes",
            Responsiveness::Slow => "slowly",
            Responsiveness::Hung => "no",
        }),
        "leaving": drive.member.is_draining,
        "index": match &drive.member {
            member if !member.mirror_of.is_empty() => "yes",
            member if member.is_joining() => "copying",
            _ => "no",
        },
        "objects_bytes": drive.object_bytes,
        "used_bytes": drive.space.map(|space| space.used),
        "free_bytes": drive.space.map(|space| space.free),
        "capacity_bytes": drive.capacity,
        "errors": drive.errors,
        "bad_blocks": drive.bad_blocks,
        "path": drive.path.as_ref().map(|path| path.to_string_lossy()),
    })
}

pub fn rebalancing_json(settings: Rebalancing, progress: RoomProgress, drives: &[DriveStatus]) -> Value {
    let open = drives.iter().filter(|drive| drive.member.accepts_data());
    let percents = || open.clone().filter_map(|drive| Some(drive.space?.percent_full()));
    json!({
        "state": match (settings.is_paused, progress.is_rebalancing) {
            (true, _) => "paused",
            (false, true) => "running",
            (false, false) => "idle",
        },
        "fullest_percent": percents().max(),
        "emptiest_percent": percents().min(),
        "pace_bytes": settings.bytes_per_second,
        "moved_bytes": progress.rebalanced_bytes,
    })
}

pub fn pass_results_json(job: JobKind, results: PassResults) -> Value {
    let PassResults {
        examined,
        moved,
        moved_bytes,
        deleted,
        waiting,
        failed,
        lost,
        verified_bytes,
        repaired_blocks,
    } = results;
    match job {
        JobKind::Placement => json!({
            "examined": examined,
            "moved": moved,
            "moved_bytes": moved_bytes,
            "deleted": deleted,
            "waiting_for_drives": waiting,
            "failed": failed,
            "lost": lost,
        }),
        JobKind::Scrub => json!({
            "examined": examined,
            "verified_bytes": verified_bytes,
            "repaired_blocks": repaired_blocks,
            "failed": failed,
            "lost": lost,
        }),
    }
}

pub fn job_json(job: &JobStatus) -> Value {
    let state = match job.running().count() {
        0 if job.shards.iter().any(|shard| shard.has_ilm_entries) => "placing new objects",
        0 if job.shards.iter().any(|shard| shard.healing.bytes_left > 0) => "waiting",
        0 => "idle",
        _ if job.is_stuck() => "stuck",
        _ if job.running().any(|shard| shard.is_healing) => "healing",
        _ => "running",
    };
    let mut object = json!({
        "job": job.name(),
        "state": state,
        "percent_done": job.percent_done(),
        "seconds_left": job.running().filter_map(|shard| shard.seconds_left).max(),
    });
    for (field, value) in pass_results_json(job.job, job.results()).as_object().into_iter().flatten() {
        object[field] = value.clone();
    }
    object["last_fault"] = job.shards.iter().find_map(|shard| shard.last_fault.clone()).into();
    object
}

pub fn remote_kind_name(kind: RemoteKind) -> &'static str {
    match kind {
        RemoteKind::S3 => "s3",
        RemoteKind::Azure => "azure",
        RemoteKind::Grid => "grid",
    }
}

pub fn backlog_json((remote, backlog): &(Remote, Backlog)) -> Value {
    json!({
        "name": remote.name,
        "kind": remote_kind_name(remote.kind),
        "url": remote.url,
        "pending": backlog.replications,
        "pending_bytes": backlog.replication_bytes,
        "failed": backlog.failures,
        "held_up": backlog.retries,
        "pooled_objects": backlog.pool_copies,
        "pooled_bytes": backlog.pool_bytes,
        "pool_backlog": backlog.tiering_entries,
        "last_fault": backlog.last_fault,
    })
}
