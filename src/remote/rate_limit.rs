//! Keeps the bytes that all cores exchange with a remote within its bandwidth.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::catalog::{Remote, RemoteId};

/// So much of the time that went unused can be made up for.
const BURST: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    Out,
    In,
}

/// With the rate, so that a new limit starts afresh.
type Key = (RemoteId, u64, Direction);

/// Until when each lane is taken. Only a limit takes the lock.
#[derive(Clone, Default)]
pub struct RateLimiter(Arc<Mutex<BTreeMap<Key, Instant>>>);

impl RateLimiter {
    /// How long to wait before moving so many bytes.
    pub(super) fn reserve(&self, remote: &Remote, direction: Direction, bytes: usize) -> Duration {
        let Some(rate) = remote.bandwidth else { return Duration::ZERO };
        let (now, mut times) = (Instant::now(), self.0.lock().unwrap_or_else(PoisonError::into_inner));
        let busy_until = times.entry((remote.id, rate, direction)).or_insert(now);
        *busy_until = (*busy_until).max(now.checked_sub(BURST).unwrap_or(now))
            + Duration::from_secs_f64(bytes as f64 / rate as f64);
        busy_until.saturating_duration_since(now)
    }
}

#[test]
fn reservations_queue_up_in_each_direction() {
    let (rate_limiter, remote) =
        (RateLimiter::default(), Remote { bandwidth: Some(1000), ..Remote::default() });
    let hours =
        |direction| rate_limiter.clone().reserve(&remote, direction, 3_600_000).as_secs().div_ceil(3600);
    assert_eq!([Direction::Out, Direction::Out, Direction::In, Direction::Out].map(hours), [1, 2, 1, 3]);
    assert_eq!(rate_limiter.reserve(&Remote::default(), Direction::Out, usize::MAX), Duration::ZERO);
}
