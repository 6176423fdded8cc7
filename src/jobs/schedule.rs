//! When a job looks for work again: after a change, when a retry is due, and at midnight.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::select;

use crate::catalog::Catalog;
use crate::runtime::clock::{self, Instant, UnixMillis};
use crate::store::Store;

/// Lets the reviews of a burst of writes share their flushes.
pub const GATHER: Duration = Duration::from_millis(100);
/// The calendar may be set while a job sleeps.
pub const LONGEST_SLEEP: Duration = Duration::from_secs(600);
const RETRY_AFTER: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(3600));

/// In days since 1970, by the trusted time. So a jump of the clock begins no pass, and its confirmation does.
pub fn today(catalog: &Catalog) -> u64 {
    catalog.trusted_now().0 / UnixMillis::DAY
}

/// When to try again what has failed: later each time.
#[derive(Default)]
pub struct Retry {
    pub at: Option<Instant>,
    pause: Duration,
}

impl Retry {
    pub fn later(&mut self) {
        self.pause = (self.pause * 2).clamp(RETRY_AFTER.0, RETRY_AFTER.1);
        self.at = Some(clock::now() + self.pause);
    }

    pub fn is_waiting(&self) -> bool {
        self.at.is_some_and(|at| clock::now() < at)
    }
}

/// Waits for the catalog or the roster to differ from what was seen, for a retry to be due, or for midnight.
pub async fn wait(
    catalog: &Catalog,
    store: &Store,
    (revision, epoch): (u64, u64),
    retries: impl Iterator<Item = &Retry>,
) {
    let retries = retries.filter_map(|retry| retry.at).map(|at| at.since(clock::now()));
    let midnight = Duration::from_millis(UnixMillis::DAY - catalog.trusted_now().0 % UnixMillis::DAY);
    let limit = retries.fold(midnight.min(LONGEST_SLEEP), Duration::min).max(GATHER);
    select(pin!(catalog.wait_for_change(revision, limit)), pin!(store.drives().changed_since(epoch))).await;
}
