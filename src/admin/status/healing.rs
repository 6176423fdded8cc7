//! Says whether what was on a lost drive has been rebuilt on the others.

use bytesize::ByteSize;
use serde_json::{Value, json};

use super::gather::StorageStatus;
use super::to_json::rfc3339;
use crate::schema::JobKind;

/// The `healing` field of the status. `None` if the node is stopped, or has had nothing to heal since it
/// started.
pub fn healing_json(status: &StorageStatus) -> Option<Value> {
    let job = status.jobs.iter().find(|job| job.job == JobKind::Placement)?;
    let out_of_service = || status.drives.iter().filter(|drive| !drive.member.is_working());
    let ended = job.shards.iter().filter_map(|shard| shard.healing.ended).max();
    if out_of_service().next().is_none() && ended.is_none() {
        return None;
    }
    let bytes_left: u64 = out_of_service().map(|drive| drive.object_bytes).sum();
    let (left, results, (mirrors, wanted)) = (ByteSize(bytes_left), job.results(), status.mirrors);
    let has_given_up = job.running().next().is_none() && results.waiting + results.failed + results.lost > 0;
    let is_copying_index = status.drives.iter().any(|drive| drive.member.is_joining());
    let (state, summary) = if bytes_left > 0 && (has_given_up || job.is_stuck()) {
        ("waiting", format!("Healing can't go on until the problems are solved. {left} is left to rebuild."))
    } else if bytes_left > 0 {
        ("running", format!("Healing is under way. {left} is left to rebuild."))
    } else if mirrors < wanted && is_copying_index {
        ("running", "Healing is under way. The index is being copied to another drive.".into())
    } else if mirrors < wanted {
        ("waiting", "Healing can't go on until there is another drive for the index.".into())
    } else {
        ("ended", "Healing has ended. Nothing depends on a lost drive.".into())
    };
    let percent_done = if state == "ended" { Some(100) } else { job.percent_done() };
    let ended = ended.filter(|_| state == "ended").and_then(rfc3339);
    Some(
        json!({"state": state, "summary": summary, "percent_done": percent_done, "bytes_left": bytes_left, "ended": ended}),
    )
}
