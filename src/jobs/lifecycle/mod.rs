//! Applies the buckets' lifecycle rules, once a day and whenever the rules change.
//!
//! - [`versions`] makes the pass over each bucket, and deletes the versions and delete markers that have
//!   expired.
//! - [`expired_versions`] decides which of one key's versions those are.
//! - [`uploads`] aborts old multipart uploads, with or without a rule.
//! - [`batch`] limits the rate of both.

mod batch;
mod expired_versions;
mod uploads;
mod versions;

use std::rc::Rc;
use std::time::Duration;

use super::schedule::{MAX_SLEEP, today};
use crate::catalog::Catalog;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::Store;
use uploads::UploadExpiry;
use versions::{Outcome, VersionExpiry};

/// Runs the lifecycle job for this core's shards, for as long as the node runs.
pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    /// Lets a burst of changes to the catalog end first, since each round goes through every bucket.
    const DEBOUNCE: Duration = Duration::from_millis(500);
    const RETRY_DELAY: Duration = Duration::from_secs(60);

    let (mut versions, mut uploads) = (VersionExpiry::default(), UploadExpiry::default());
    loop {
        clock::sleep(DEBOUNCE).await;
        let (revision, day) = (catalog.snapshot().revision(), today(&catalog));
        let swept = uploads.sweep_if_due(&catalog, &store).await;
        let idle = match swept.and(versions.advance(&catalog, &store).await) {
            Ok(Outcome::Unfinished) => continue,
            // Every expiry falls on a midnight, so nothing more is due before the next one.
            Ok(Outcome::Done) => {
                Duration::from_millis(((day + 1) * UnixMillis::DAY).saturating_sub(catalog.trusted_now().0))
            }
            Err(fault) => {
                tracing::warn!("the lifecycle pass will try again: {fault}");
                RETRY_DELAY
            }
        };
        catalog.wait_for_change(revision, idle.min(MAX_SLEEP)).await;
    }
}
