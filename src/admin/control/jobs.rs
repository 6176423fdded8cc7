//! Runs a background job's pass on request, for `penstock scrub` and `penstock ilm run`.

use super::command::Reply;
use super::{remotes, wait};
use crate::admin::context::AdminContext;
use crate::admin::status::pass_results_json;
use crate::schema::JobKind;

/// Requests a new pass of `job` over all the data, waits for it and returns its results.
pub async fn run_pass(context: &AdminContext, job: JobKind) -> Reply {
    let mut request_number = 0;
    let requested = context.catalog.edit_ilm(|ilm| {
        let count = if job == JobKind::Scrub { &mut ilm.scrub_requests } else { &mut ilm.revision };
        *count += 1;
        request_number = *count;
    });
    requested.await.map_err(|error| error.to_string())?;
    let results =
        wait::until_pass_ends(context, job, |progress| progress.request_number >= request_number).await?;
    let mut reply = pass_results_json(job, results);
    if job == JobKind::Placement {
        wait::until_mirrored(context).await?;
        let (waiting, last_fault) = remotes::retry_tiering(context).await;
        (reply["waiting_for_pools"], reply["pool_fault"]) = (waiting.into(), last_fault.into());
    }
    Ok(vec![reply])
}
