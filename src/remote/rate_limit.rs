//! Keeps the bytes that all cores exchange with a remote within its bandwidth.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::catalog::{Remote, RemoteId};

/// So much of the time that went unused can be made up for.
const BURST: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way {
    Out,
    In,
}

/// With the rate, so that a new limit starts afresh.
type Lane = (RemoteId, u64, Way);

/// Until when each lane is taken. Only a limit takes the lock.
#[derive(Clone, Default)]
pub struct RateLimiter(Arc<Mutex<BTreeMap<Lane, Instant>>>);

impl RateLimiter {
    /// How long to wait before moving so many bytes.
    pub(super) fn book(&self, remote: &Remote, way: Way, bytes: usize) -> Duration {
        let Some(rate) = remote.bandwidth else { return Duration::ZERO };
        let (now, mut paces) = (Instant::now(), self.0.lock().unwrap_or_else(PoisonError::into_inner));
        let taken = paces.entry((remote.id, rate, way)).or_insert(now);
        *taken = (*taken).max(now.checked_sub(BURST).unwrap_or(now))
            + Duration::from_secs_f64(bytes as f64 / rate as f64);
        taken.saturating_duration_since(now)
    }
}

#[test]
fn bookings_queue_up_in_each_way() {
    let (paces, remote) = (RateLimiter::default(), Remote { bandwidth: Some(1000), ..Remote::default() });
    let hours = |way| paces.clone().book(&remote, way, 3_600_000).as_secs().div_ceil(3600);
    assert_eq!([Way::Out, Way::Out, Way::In, Way::Out].map(hours), [1, 2, 1, 3]);
    assert_eq!(paces.book(&Remote::default(), Way::Out, usize::MAX), Duration::ZERO);
}
