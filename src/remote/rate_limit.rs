//! Keeps the traffic of all cores to and from a remote within its `--bandwidth`. Each direction has the full
//! rate.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::catalog::{Remote, RemoteId};

/// After a pause, up to this much of the unused time can be made up for in a burst.
const BURST: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    Out,
    In,
}

/// A remote, its rate and a direction. The rate is part of the key so that a changed limit starts afresh.
type Key = (RemoteId, u64, Direction);

/// For each remote and direction, the time until which the bandwidth is reserved. All cores share this, but
/// only a remote that has a limit takes the lock.
#[derive(Clone, Default)]
pub struct RateLimiter(Arc<Mutex<BTreeMap<Key, Instant>>>);

impl RateLimiter {
    /// Reserves bandwidth for `bytes`, and returns how long to wait before moving them.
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
