//! Ends what has had its time: versions by their bucket's lifecycle rules, and old uploads.

mod uploads;
mod versions;

use std::rc::Rc;
use std::time::Duration;

use super::schedule::{LONGEST_SLEEP, today};
use crate::catalog::Catalog;
use crate::drive::Fault;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::{Store, StoreError};

/// A job looks at this many rows and then pauses, which holds it to about 10,000 a second.
const BATCH: usize = 256;
const PAUSE: Duration = Duration::from_millis(25);
/// Lets a burst of changes to the catalog end, since each look goes through every bucket.
const SETTLE: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_secs(60);

pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let mut pass = versions::Pass::default();
    let mut sweep = uploads::Sweeper::default();
    loop {
        clock::sleep(SETTLE).await;
        let (revision, day) = (catalog.snapshot().revision(), today(&catalog));
        let rest = match sweep.run(&catalog, &store).await.and(pass.advance(&catalog, &store).await) {
            Ok(versions::Outcome::Unfinished) => continue,
            // Whatever a rule ends, it ends at a midnight.
            Ok(versions::Outcome::Done) => {
                Duration::from_millis(((day + 1) * UnixMillis::DAY).saturating_sub(catalog.trusted_now().0))
            }
            Err(fault) => {
                tracing::warn!("the lifecycle pass will try again: {fault}");
                RETRY_AFTER
            }
        };
        catalog.wait_for_change(revision, rest.min(LONGEST_SLEEP)).await;
    }
}

/// What races with a client or meets a lock is left for the next pass. Only a fault is an error.
fn only_faults(result: Result<(), StoreError>) -> Result<(), Fault> {
    match result {
        Err(StoreError::Fault(fault)) => Err(fault),
        _ => Ok(()),
    }
}
