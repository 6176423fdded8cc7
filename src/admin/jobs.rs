//! Shows the background jobs, starts their passes and waits for them.

use serde_json::{Value, json};

use super::condition::JobCondition;
use super::{Control, POLL, Reply};
use crate::runtime::clock;
use crate::store::{JobKind, JobProgress, PassResults};

fn results_record(job: JobKind, results: PassResults) -> Value {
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

pub(super) fn record(job: &JobCondition) -> Value {
    let state = match job.running().count() {
        0 if job.shards.iter().any(|shard| shard.has_ilm_entries) => "placing new objects",
        0 => "idle",
        _ if job.is_stuck() => "stuck",
        _ if job.running().any(|shard| shard.is_healing) => "healing",
        _ => "running",
    };
    let mut record = json!({
        "job": job.name(),
        "state": state,
        "percent_done": job.share_done.map(|share| (100.0 * share) as u8),
        "seconds_left": job.running().filter_map(|shard| shard.seconds_left).max(),
    });
    for (field, value) in results_record(job.job, job.results()).as_object().into_iter().flatten() {
        record[field] = value.clone();
    }
    record["last_fault"] = job.shards.iter().find_map(|shard| shard.last_fault.clone()).into();
    record
}

impl Control {
    /// Makes one whole pass from now on.
    pub(super) async fn run_job(&self, job: JobKind) -> Reply {
        let mut order = 0;
        let asked = self.catalog.edit_ilm(|ilm| {
            let count = if job == JobKind::Scrub { &mut ilm.scrub_requests } else { &mut ilm.revision };
            *count += 1;
            order = *count;
        });
        asked.await.map_err(|error| error.to_string())?;
        let results = self.until_passed(job, |progress| progress.request_number >= order).await?;
        let mut record = results_record(job, results);
        if job == JobKind::Placement {
            self.until_mirrored().await?;
            let (waiting, obstacle) = self.until_pools_are_tended().await;
            (record["waiting_for_pools"], record["pool_fault"]) = (waiting.into(), obstacle.into());
        }
        Ok(vec![record])
    }

    /// Waits until each shard has ended a pass that `counts`.
    pub(super) async fn until_passed(
        &self,
        job: JobKind,
        counts: impl Fn(&JobProgress) -> bool,
    ) -> Result<PassResults, String> {
        loop {
            let shards = self.store.progress(job).await;
            if let Some(stuck) = shards.iter().find(|shard| counts(shard) && shard.is_stuck) {
                return Err(format!(
                    "the pass has stopped, and will be tried again: {}",
                    stuck.last_fault.as_deref().unwrap_or_default()
                ));
            } else if shards.iter().all(|shard| counts(shard) && !shard.is_running) {
                return Ok(JobCondition { job, shards, share_done: None }.results());
            }
            clock::sleep(POLL).await;
        }
    }
}
