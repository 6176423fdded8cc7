//! Limits how fast a queue starts attempts while they fail.

use std::time::Duration;

use crate::device::Fault;
use crate::remote::{Error, ErrorKind};
use crate::runtime::clock::Instant;
use crate::schema::QueueEntryKind;

/// The pause between attempts doubles with each consecutive failure, within these bounds.
const MIN_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(10);
/// The pause between first attempts while the remote says that it is busy or full.
const PAUSE_WHILE_BUSY: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
pub enum AttemptKind {
    First,
    Retry,
}

/// Slows a queue down while its attempts fail. The default is full speed.
///
/// After a failure, retries start one at a time. First attempts are delayed only if the last error concerns
/// the whole remote, so that entries which always fail can't keep the others waiting, however many there are.
#[derive(Default)]
pub struct Throttle {
    /// Attempts that ran at the same time count as one: a failure is counted only if its attempt began after
    /// the previous failure.
    consecutive_failures: u32,
    last_failure: Option<(Instant, ErrorKind)>,
    last_first_attempt: Instant,
    last_retry: Instant,
}

impl Throttle {
    pub fn consecutive_failures(&self) -> u32 {
        self.consecutive_failures
    }

    /// Records the error of an attempt that started at `began`. Only an error of the queue's own remote can
    /// slow the whole queue down.
    pub fn record_error(&mut self, error: &Error, entry_kind: QueueEntryKind, began: Instant, now: Instant) {
        match (error.kind(), error) {
            // The remote has answered, so it is reachable, and its refusal may concern this object alone.
            (ErrorKind::Permanent, Error::Status { .. }) => *self = Self::default(),
            (ErrorKind::Permanent, _) => {}
            // For tiering, the cloud pool is the queue's own remote. For replication, it is only where the
            // bytes are read from.
            (kind, Error::Local(Fault::Pool(_)))
                if !matches!(entry_kind, QueueEntryKind::Replicate { .. }) =>
            {
                self.record_failure(kind, began, now)
            }
            (_, Error::Local(_)) => self.record_failure(ErrorKind::Transient, began, now),
            (kind, _) => self.record_failure(kind, began, now),
        }
    }

    pub fn record_failure(&mut self, kind: ErrorKind, began: Instant, now: Instant) {
        if self.last_failure.is_none_or(|(last, _)| began >= last) {
            (self.consecutive_failures, self.last_failure) =
                (self.consecutive_failures.saturating_add(1), Some((now, kind)));
        }
    }

    pub fn record_start(&mut self, attempt_kind: AttemptKind, now: Instant) {
        match attempt_kind {
            AttemptKind::First => self.last_first_attempt = now,
            AttemptKind::Retry => self.last_retry = now,
        }
    }

    /// How much longer an attempt of that kind has to wait before it may start.
    pub fn wait(&self, attempt_kind: AttemptKind, now: Instant) -> Duration {
        let Some((failed, kind)) = self.last_failure else { return Duration::ZERO };
        let pause = (MIN_PAUSE * (1 << (self.consecutive_failures - 1).min(16))).min(MAX_PAUSE);
        match (attempt_kind, kind) {
            (AttemptKind::Retry, ErrorKind::Unreachable | ErrorKind::Unavailable) => {
                (self.last_retry + pause).since(now)
            }
            (AttemptKind::Retry, _) => (self.last_retry + MIN_PAUSE).since(now),
            (AttemptKind::First, ErrorKind::Unreachable) => {
                (self.last_first_attempt.max(failed) + pause).since(now)
            }
            (AttemptKind::First, ErrorKind::Unavailable) => {
                (self.last_first_attempt + PAUSE_WHILE_BUSY).since(now)
            }
            (AttemptKind::First, _) => Duration::ZERO,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::{DataId, Version, VersionId};

    fn status_error(status: u16, code: &str) -> Error {
        Error::Status { status, code: code.into(), message: String::new() }
    }

    fn replicate() -> QueueEntryKind {
        QueueEntryKind::Replicate { version: Version::default(), may_exist: false, is_noncurrent: false }
    }

    /// How many milliseconds a first attempt and a retry wait, after each of the errors has occurred 20
    /// times.
    fn waits(entry_kind: QueueEntryKind, errors: &[Error]) -> [u128; 2] {
        let (mut throttle, now) = (Throttle::default(), Instant::default() + Duration::from_secs(100));
        errors
            .iter()
            .for_each(|error| (0..20).for_each(|_| throttle.record_error(error, entry_kind, now, now)));
        [AttemptKind::First, AttemptKind::Retry].map(|attempt_kind| {
            throttle.record_start(attempt_kind, now);
            throttle.wait(attempt_kind, now).as_millis()
        })
    }

    #[test]
    fn failures_hold_first_attempts_back_only_if_they_concern_the_whole_remote() {
        let unreachable = || Error::Unreachable(String::new());
        assert_eq!(waits(replicate(), &[status_error(500, "")]), [0, 100]);
        assert_eq!(waits(replicate(), &[status_error(503, "")]), [10, 10_000]);
        assert_eq!(waits(replicate(), &[unreachable()]), [10_000, 10_000]);
        assert_eq!(waits(replicate(), &[unreachable(), status_error(403, "")]), [0, 0]);
        assert_eq!(waits(replicate(), &[unreachable(), Error::Unsuitable(String::new())]), [10_000, 10_000]);
    }

    #[test]
    fn a_pool_that_is_down_slows_only_its_own_queue() {
        let tier =
            QueueEntryKind::Tier { version: VersionId::Null, copy: DataId::from_bytes([0; DataId::BYTES]) };
        let down = [Error::Local(Fault::Pool(String::new()))];
        assert_eq!([waits(tier, &down), waits(replicate(), &down)], [[10, 10_000], [0, 100]]);
        assert_eq!(waits(tier, &[Error::Local(Fault::Full)]), [0, 100]);
    }
}
