//! Builds the JSON that `penstock status` and the console's overview show.

use serde_json::{Value, json};

use super::gather::gather;
use super::healing::healing_json;
use super::problems::Problems;
use super::to_json::{backlog_json, drive_json, job_json};
use crate::admin::context::AdminContext;
use crate::runtime::clock;

pub async fn report(context: &AdminContext) -> Value {
    let (condition, usage) = (gather(context).await, context.store.usage(None).await);
    let problems = Problems::find(context, &condition);
    let (verdict, summary) = problems.verdict(&condition).name_and_summary();
    let (running, room) = (context.running.as_ref(), condition.room());
    json!({
        "verdict": verdict,
        "summary": summary,
        "problems": Vec::from_iter(problems.sentences.into_iter().map(|(_, sentence)| sentence)),
        "commands": problems.commands,
        "healing": healing_json(&condition),
        "running": running.is_some(),
        "version": env!("CARGO_PKG_VERSION"),
        "uptime_seconds": running.map(|running| clock::now().since(running.since).as_secs()),
        "cores": running.map(|running| running.cores.count()),
        "endpoints": running.map(|running| &running.endpoints),
        "buckets": context.catalog.snapshot().buckets().count(),
        "objects": usage.values().map(|usage| usage.objects).sum::<u64>(),
        "objects_bytes": usage.values().map(|usage| usage.object_bytes).sum::<u64>(),
        "objects_at_risk": condition.casualties.degraded,
        "objects_lost": condition.casualties.lost,
        "used_bytes": room.used,
        "free_bytes": room.free,
        "percent_full": room.percent_full(),
        "drives": Vec::from_iter(condition.drives.iter().map(drive_json)),
        "jobs": Vec::from_iter(condition.jobs.iter().map(job_json)),
        "remotes": Vec::from_iter(condition.remotes.iter().map(backlog_json)),
    })
}
