//! Builds the JSON that `penstock status` and the console's overview show.

use serde_json::{Value, json};

use super::gather::gather;
use super::healing::healing_json;
use super::problems::Problems;
use super::to_json::{backlog_json, drive_json, job_json, rebalancing_json};
use crate::admin::context::AdminContext;
use crate::runtime::clock;

pub async fn report(context: &AdminContext) -> Value {
    let (status, usage) = (gather(context).await, context.store.usage(None).await);
    let problems = Problems::find(context, &status);
    let (verdict, summary) = problems.verdict(&status).name_and_summary();
    let (running, space) = (context.running.as_ref(), status.space());
    json!({
        "verdict": verdict,
        "summary": summary,
        "problems": Vec::from_iter(problems.sentences.into_iter().map(|(_, sentence)| sentence)),
        "commands": problems.commands,
        "healing": healing_json(&status),
        "rebalancing": rebalancing_json(context.catalog.snapshot().rebalancing(), status.room, &status.drives),
        "defragmenting": {
            "state": if status.room.is_defragmenting { "running" } else { "idle" },
            "moved_bytes": status.room.defragmented_bytes,
        },
        "running": running.is_some(),
        "version": env!("CARGO_PKG_VERSION"),
        "uptime_seconds": running.map(|running| clock::now().since(running.since).as_secs()),
        "cores": running.map(|running| running.cores.count()),
        "endpoints": running.map(|running| &running.endpoints),
        "buckets": context.catalog.snapshot().buckets().count(),
        "objects": usage.values().map(|usage| usage.objects).sum::<u64>(),
        "objects_bytes": usage.values().map(|usage| usage.object_bytes).sum::<u64>(),
        "objects_at_risk": status.health.at_risk,
        "objects_lost": status.health.lost,
        "used_bytes": space.used,
        "free_bytes": space.free,
        "storable_bytes": status.storable_bytes,
        "percent_full": space.percent_full(),
        "drives": Vec::from_iter(status.drives.iter().map(drive_json)),
        "jobs": Vec::from_iter(status.jobs.iter().map(job_json)),
        "remotes": Vec::from_iter(status.remotes.iter().map(backlog_json)),
    })
}
