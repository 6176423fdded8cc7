//! When an idle job looks for work again: after a change to the catalog or the drives, when a retry is due,
//! and at midnight.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::select;

use crate::catalog::Catalog;
use crate::runtime::clock::{self, Instant, UnixMillis};
use crate::store::Store;

/// The shortest wait of an idle job. It lets the ILM entries of a burst of writes be served as one batch,
/// which shares its flushes.
pub const MIN_SLEEP: Duration = Duration::from_millis(100);
/// The longest wait of an idle job, because the wall clock may be set while the job sleeps until midnight.
pub const MAX_SLEEP: Duration = Duration::from_secs(600);
const EARLY_RETRY: Duration = Duration::from_millis(500);
const MIN_BACKOFF: Duration = Duration::from_secs(5);
const MAX_BACKOFF: Duration = Duration::from_secs(3600);

/// The current day, in days since 1970.
///
/// It goes by the catalog's trusted time. So a jump of the host's clock begins no pass until the jump is
/// trusted.
pub fn today(catalog: &Catalog) -> u64 {
    catalog.trusted_now().0 / UnixMillis::DAY
}

/// When to retry work that has failed. The delay doubles with each failure, from 5 seconds up to an hour.
#[derive(Default)]
pub struct Backoff {
    pub retry_at: Option<Instant>,
    delay: Duration,
}

impl Backoff {
    pub fn schedule_retry(&mut self) {
        self.delay = (self.delay * 2).clamp(MIN_BACKOFF, MAX_BACKOFF);
        self.retry_at = Some(clock::now() + self.delay);
    }

    /// Brings a retry that is scheduled forward, because what kept the work from succeeding may have changed.
    pub fn retry_soon(&mut self) {
        self.delay = Duration::ZERO;
        self.retry_at = self.retry_at.map(|at| at.min(clock::now() + EARLY_RETRY));
    }

    pub fn is_waiting(&self) -> bool {
        self.retry_at.is_some_and(|at| clock::now() < at)
    }
}

/// Waits until the catalog has left `revision`, the drives have left `epoch`, a retry is due, or it is
/// midnight.
pub async fn wait_for_work(
    catalog: &Catalog,
    store: &Store,
    (revision, epoch): (u64, u64),
    backoffs: impl Iterator<Item = &Backoff>,
) {
    let retries = backoffs.filter_map(|backoff| backoff.retry_at).map(|at| at.since(clock::now()));
    let midnight = Duration::from_millis(UnixMillis::DAY - catalog.trusted_now().0 % UnixMillis::DAY);
    let limit = retries.fold(midnight.min(MAX_SLEEP), Duration::min).max(MIN_SLEEP);
    select(pin!(catalog.wait_for_change(revision, limit)), pin!(store.drives().changed_since(epoch))).await;
}
