//! Waits for background work on behalf of a command, by polling its progress.

use std::time::Duration;

use crate::admin::context::AdminContext;
use crate::admin::status::JobStatus;
use crate::runtime::clock;
use crate::schema::JobKind;
use crate::shard::job_state::{JobProgress, PassResults};

/// How often a waiting command checks on the background work.
pub const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Waits until every index has all the copies that it needs, on drives that will stay.
pub async fn until_mirrored(context: &AdminContext) -> Result<(), String> {
    let drives = context.store.drives();
    while drives.view().membership().lacks_mirrors() {
        if let Some(fault) = drives.array().join_error() {
            return Err(format!("the index cannot be copied to another drive: {fault}"));
        }
        clock::sleep(POLL_INTERVAL).await;
    }
    Ok(())
}

/// Waits until every shard has finished a pass of `job` that `is_recent_enough` accepts, and sums their
/// results. Fails if such a pass is stuck.
pub async fn until_pass_ends(
    context: &AdminContext,
    job: JobKind,
    is_recent_enough: impl Fn(&JobProgress) -> bool,
) -> Result<PassResults, String> {
    loop {
        let shards = context.store.reports().progress(job).await;
        if let Some(stuck) = shards.iter().find(|shard| is_recent_enough(shard) && shard.is_stuck) {
            return Err(format!(
                "the pass has stopped, and will be tried again: {}",
                stuck.last_fault.as_deref().unwrap_or_default()
            ));
        } else if shards.iter().all(|shard| is_recent_enough(shard) && !shard.is_running) {
            return Ok(JobStatus { job, shards, fraction_done: None }.results());
        }
        clock::sleep(POLL_INTERVAL).await;
    }
}
