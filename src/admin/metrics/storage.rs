//! The metrics of drives, indices, jobs, remotes and tenants.

use std::collections::BTreeMap;

use super::text::Text;
use crate::admin::core_stats::CoreStats;
use crate::admin::status::{StorageStatus, drive_state};
use crate::array::{IoStats, Responsiveness};
use crate::catalog::{Snapshot, TenantId};
use crate::shard::objects::Usage;

pub fn drives(text: &mut Text, status: &StorageStatus, core_stats: &[CoreStats]) {
    let mut family = text.family("drive_info", "Always 1. The labels describe the drive.");
    for drive in &status.drives {
        let path = drive.path.as_ref().map(|path| path.to_string_lossy()).unwrap_or_default();
        family
            .add(&[("drive", &drive.member.id), ("path", &path), ("state", &drive_state(&drive.member))], 1);
    }
    let drives = Vec::from_iter(status.drives.iter().map(|drive| (drive.member.id.to_string(), drive)));
    let each = ("drive", &drives[..]);
    text.each(each, "drive_up", "Whether the drive is in service.", |drive| {
        Some(u8::from(drive.member.is_working()))
    });
    text.each(each, "drive_hung", "Whether the drive has stopped answering.", |drive| {
        Some(u8::from(drive.responsiveness? == Responsiveness::Hung))
    });
    text.each(each, "drive_slow", "Whether the drive is far slower than the others.", |drive| {
        Some(u8::from(drive.responsiveness? == Responsiveness::Slow))
    });
    text.each(each, "drive_capacity_bytes", "How large the drive is, or its file may become.", |drive| {
        drive.capacity
    });
    text.each(each, "drive_used_bytes", "Space used by objects and the index.", |drive| {
        Some(drive.space?.used)
    });
    text.each(each, "drive_free_bytes", "Space that the drive can still take.", |drive| {
        Some(drive.space?.free)
    });
    text.each(each, "drive_object_bytes", "Space used by objects.", |drive| Some(drive.object_bytes));
    text.each(each, "drive_errors_total", "Reads, writes and flushes that failed.", |drive| drive.errors);
    text.each(each, "drive_bad_blocks_total", "Blocks that failed their checksums.", |drive| {
        drive.bad_blocks
    });

    text.family("storable_bytes", "How many more bytes of objects fit under the policy's last rule.")
        .add(&[], status.storable_bytes);

    let io_stats = Vec::from_iter(drives.iter().map(|(id, drive)| {
        let mut total = IoStats::default();
        core_stats
            .iter()
            .filter_map(|core| core.drives.get(&drive.member.id))
            .for_each(|core_io| total += core_io);
        (id.clone(), total)
    }));
    let each = ("drive", &io_stats[..]);
    text.each(each, "drive_read_bytes_total", "Bytes read.", |io| Some(io.read_bytes));
    text.each(each, "drive_written_bytes_total", "Bytes written.", |io| Some(io.written_bytes));
    let mut family = text.histograms(
        "drive_io_duration_seconds",
        "Time from an I/O's submission to its completion, as a core sees it.",
    );
    for (id, IoStats { reads, writes, flushes, .. }) in &io_stats {
        for (kind, histogram) in [("read", reads), ("write", writes), ("flush", flushes)] {
            family.add_histogram(&[("drive", id), ("kind", &kind)], histogram);
        }
    }
}

pub fn indices(text: &mut Text, status: &StorageStatus) {
    let names = (0..status.indices.len() - 1).map(|shard| shard.to_string()).chain(["catalog".into()]);
    let indices = Vec::from_iter(names.zip(&status.indices));
    let each = ("shard", &indices[..]);
    text.each(each, "index_writable", "Whether the shard's index takes writes.", |index| {
        Some(u8::from(index.failure.is_none()))
    });
    text.each(each, "index_rows", "Rows in the index's tables, including overwritten ones.", |index| {
        Some(index.rows)
    });
    text.each(each, "index_tombstones", "Rows that mark a deletion.", |index| Some(index.tombstones));
    text.each(each, "index_tiers", "Levels of the index. Past 12, writes are slowed.", |index| {
        Some(index.levels)
    });
    text.each(each, "index_memtable_bytes", "Size of the rows that are not yet in tables.", |index| {
        Some(index.memtable_bytes)
    });
    text.each(each, "index_lookup_misses_total", "Reads of the drives to find a row.", |index| {
        Some(index.lookup_misses)
    });
    text.each(each, "index_checkpoints_total", "Memtables written out.", |index| Some(index.checkpoints));
    text.each(each, "index_compactions_in_progress", "Compactions that are running.", |index| {
        Some(index.compactions)
    });
    text.each(each, "index_compacted_rows_total", "Rows that compactions have processed.", |index| {
        Some(index.compacted_rows)
    });
}

pub fn safety(text: &mut Text, StorageStatus { health, mirrors: (have, want), .. }: &StorageStatus) {
    text.family("objects_at_risk", "Versions and uploads that are less well protected than their rules ask.")
        .add(&[], health.at_risk);
    text.family("objects_lost", "Versions and uploads that can't be read whole.").add(&[], health.lost);
    text.family("objects_uncertain", "Whether the counts of those at risk and lost may be out of date.")
        .add(&[], u8::from(health.is_uncertain));
    text.family("index_copies", "Drives that have all of the index.").add(&[], have);
    text.family("index_copies_wanted", "Drives that should have all of the index.").add(&[], want);
}

pub fn jobs_and_remotes(text: &mut Text, status: &StorageStatus) {
    let jobs = Vec::from_iter(status.jobs.iter().map(|job| (job.name().into(), job)));
    // The label is not `job`, which Prometheus uses itself.
    let each = ("pass", &jobs[..]);
    text.each(each, "job_running", "Whether a pass is underway.", |job| {
        Some(u8::from(job.running().next().is_some()))
    });
    text.each(each, "job_stuck", "Whether an error has stopped the job for now.", |job| {
        Some(u8::from(job.is_stuck()))
    });
    text.each(each, "job_progress_ratio", "How far the running pass has come.", |job| job.fraction_done);
    text.each(
        each,
        "job_waiting_objects",
        "Objects that need more drives, as the latest pass found.",
        |job| Some(job.results().waiting),
    );
    text.each(each, "job_failed_objects", "Objects at which the latest pass had an error.", |job| {
        Some(job.results().failed)
    });

    let room = status.room;
    text.family("rebalancing", "Whether data is being moved to even out the drives.")
        .add(&[], u8::from(room.is_rebalancing));
    text.family("rebalanced_bytes_total", "Bytes moved to even out the drives.")
        .add(&[], room.rebalanced_bytes);
    text.family("defragmented_bytes_total", "Bytes moved to join the free space.")
        .add(&[], room.defragmented_bytes);

    let remotes =
        Vec::from_iter(status.remotes.iter().map(|(remote, backlog)| (remote.name.clone(), backlog)));
    let each = ("remote", &remotes[..]);
    text.each(each, "remote_pending_changes", "Changes that wait to be replicated.", |work| {
        Some(work.replications)
    });
    text.each(each, "remote_pending_bytes", "Size of the changes that wait to be replicated.", |work| {
        Some(work.replication_bytes)
    });
    text.each(each, "remote_failed_changes", "Changes that the remote has refused.", |work| {
        Some(work.failures)
    });
    text.each(
        each,
        "remote_held_up_changes",
        "Queue entries that are held up by a failed attempt.",
        |work| Some(work.retries),
    );
    text.each(each, "remote_pool_backlog", "Queue entries that wait for the cloud pool.", |work| {
        Some(work.tiering_entries)
    });
    text.each(each, "remote_pooled_objects", "Versions in the cloud pool.", |work| Some(work.pool_copies));
    text.each(each, "remote_pooled_bytes", "Size of the versions in the cloud pool.", |work| {
        Some(work.pool_bytes)
    });
}

pub fn tenants(text: &mut Text, snapshot: &Snapshot, usages: &BTreeMap<TenantId, Usage>) {
    let tenants = Vec::from_iter(snapshot.tenants().map(|tenant| {
        (tenant.name.clone(), (tenant.quota, usages.get(&tenant.id).copied().unwrap_or_default()))
    }));
    let each = ("tenant", &tenants[..]);
    text.each(each, "tenant_objects", "Versions, without delete markers.", |(_, usage)| Some(usage.objects));
    text.each(
        each,
        "tenant_used_bytes",
        "Size of the tenant's versions and unfinished uploads.",
        |(_, usage)| Some(usage.bytes()),
    );
    text.each(each, "tenant_quota_bytes", "The tenant's quota, if it has one.", |(quota, _)| *quota);
}
