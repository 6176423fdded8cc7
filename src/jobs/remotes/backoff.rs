//! When a chore that has failed is tried again, when it counts as a failure, and how fast a queue starts
//! chores while they fail.

use std::time::Duration;

use crate::drive::Fault;
use crate::remote::{Error, ErrorKind};
use crate::runtime::clock::{Instant, UnixMillis};
use crate::store::{QueueEntryKind, RetryState};

/// So many attempts must have failed in a way that concerns this chore alone. A refusal needs only two.
const STRIKES: u8 = 5;
/// A transient error must also have lasted for so long. These times are in milliseconds.
const TRANSIENT_FOR: u64 = 15 * 60_000;
const SHORTEST_WAIT: u64 = 128;
const WAIT_AFTER_AN_ANSWER: u64 = 2048;
const LONGEST_WAIT_IN_AN_OUTAGE: u64 = 10_000;
/// About 17 minutes.
const LONGEST_WAIT: u64 = 1 << 20;
/// The first and the longest pause between attempts while none succeeds.
const PAUSES: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(10));
/// Between the first attempts at chores, while the remote says that it is busy or full.
const PAUSE_WHILE_BUSY: Duration = Duration::from_millis(10);

/// What tells a chore's own trouble from the remote's.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    /// Whether the remote has stored another object since the chore's previous attempt.
    pub others_arrive: bool,
    /// Whether this attempt has delivered a part, which the next one needn't send.
    pub has_progressed: bool,
}

/// The chore's record after one more failed attempt, and when the next is due.
pub fn after_failure(
    before: Option<&RetryState>,
    error: &Error,
    evidence: Evidence,
    now: UnixMillis,
) -> (RetryState, UnixMillis) {
    let (since, strikes) = before.map_or((now, 0), |before| (before.first_failed.min(now), before.strikes));
    let (age, kind) = (now.0 - since.0, error.kind());
    let is_its_own = match kind {
        ErrorKind::Unreachable | ErrorKind::Unavailable => false,
        ErrorKind::Transient => evidence.others_arrive && !evidence.has_progressed,
        ErrorKind::Mismatch | ErrorKind::Permanent => true,
    };
    let strikes = strikes.saturating_add(is_its_own.into());
    let is_failure = match kind {
        ErrorKind::Permanent => strikes >= 2,
        ErrorKind::Mismatch => strikes >= STRIKES,
        _ => is_its_own && strikes >= STRIKES && age >= TRANSIENT_FOR,
    };
    let (shortest, longest) = match kind {
        ErrorKind::Unreachable | ErrorKind::Unavailable if !evidence.others_arrive => {
            (SHORTEST_WAIT, LONGEST_WAIT_IN_AN_OUTAGE)
        }
        // Each attempt sends the whole object again.
        ErrorKind::Mismatch if is_failure => (LONGEST_WAIT, UnixMillis::DAY),
        ErrorKind::Mismatch | ErrorKind::Permanent => (WAIT_AFTER_AN_ANSWER, LONGEST_WAIT),
        _ => (SHORTEST_WAIT, LONGEST_WAIT),
    };
    // Rounded, so that one sweep serves many chores.
    let step = 1 << ((age / 2).clamp(shortest, longest) / 2).ilog2();
    let due = UnixMillis((now.0 + step).next_multiple_of(step));
    (
        RetryState { first_failed: since, last_failed: now, strikes, is_failure, reason: error.to_string() },
        due,
    )
}

#[derive(Clone, Copy, PartialEq)]
pub enum Try {
    First,
    Again,
}

/// Slows a queue down while its attempts fail. The default is full speed.
///
/// Repeats start one at a time. Attempts are held back only as far as the last error concerns them too,
/// so that no number of chores which always fail keeps the others waiting.
#[derive(Default)]
pub struct Pace {
    /// Of failures, each of an attempt that began after the one before had failed.
    streak: u32,
    last_failure: Option<(Instant, ErrorKind)>,
    last_first: Instant,
    last_repeat: Instant,
}

impl Pace {
    pub fn streak(&self) -> u32 {
        self.streak
    }

    /// Of an attempt at that duty. Only what the queue's own remote does can slow the whole queue.
    pub fn note_error(&mut self, error: &Error, duty: QueueEntryKind, began: Instant, now: Instant) {
        match (error.kind(), error) {
            // The remote is there again, and its refusal may concern this object alone.
            (ErrorKind::Permanent, Error::Status { .. }) => *self = Self::default(),
            (ErrorKind::Permanent, _) => {}
            // For replication a pool is where the bytes come from. For the other duties it is the remote.
            (kind, Error::Local(Fault::Pool(_))) if !matches!(duty, QueueEntryKind::Replicate { .. }) => {
                self.note_failure(kind, began, now)
            }
            (_, Error::Local(_)) => self.note_failure(ErrorKind::Transient, began, now),
            (kind, _) => self.note_failure(kind, began, now),
        }
    }

    pub fn note_failure(&mut self, kind: ErrorKind, began: Instant, now: Instant) {
        if self.last_failure.is_none_or(|(last, _)| began >= last) {
            (self.streak, self.last_failure) = (self.streak.saturating_add(1), Some((now, kind)));
        }
    }

    pub fn note_start(&mut self, which: Try, now: Instant) {
        match which {
            Try::First => self.last_first = now,
            Try::Again => self.last_repeat = now,
        }
    }

    /// How long such an attempt has yet to wait.
    pub fn wait(&self, which: Try, now: Instant) -> Duration {
        let Some((failed, kind)) = self.last_failure else { return Duration::ZERO };
        let pause = (PAUSES.0 * (1 << (self.streak - 1).min(16))).min(PAUSES.1);
        match (which, kind) {
            (Try::Again, ErrorKind::Unreachable | ErrorKind::Unavailable) => {
                (self.last_repeat + pause).since(now)
            }
            (Try::Again, _) => (self.last_repeat + PAUSES.0).since(now),
            (Try::First, ErrorKind::Unreachable) => (self.last_first.max(failed) + pause).since(now),
            (Try::First, ErrorKind::Unavailable) => (self.last_first + PAUSE_WHILE_BUSY).since(now),
            (Try::First, _) => Duration::ZERO,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{DataId, Version, VersionId};

    const OTHERS_ARRIVE: Evidence = Evidence { others_arrive: true, has_progressed: false };

    fn answered(status: u16, code: &str) -> Error {
        Error::Status { status, code: code.into(), message: String::new() }
    }

    /// For a week of that error: the number of attempts, and the minute from which it counts as a failure.
    fn week_of(error: &Error, evidence: Evidence) -> (usize, Option<u64>) {
        let (mut now, mut stall, mut attempts, mut failed_at) = (UnixMillis(0), None, 0, None);
        while now.0 < 7 * UnixMillis::DAY {
            let (next, due) = after_failure(stall.as_ref(), error, evidence, now);
            assert!(due > now && due.0 <= now.0 + UnixMillis::DAY);
            failed_at = failed_at.or(next.is_failure.then_some(now.0 / 60_000));
            (now, stall, attempts) = (due, Some(next), attempts + 1);
        }
        (attempts, failed_at)
    }

    #[test]
    fn an_outage_is_never_a_failure() {
        for (error, evidence) in [
            (Error::Unreachable(String::new()), OTHERS_ARRIVE),
            (answered(400, "Throttling"), OTHERS_ARRIVE),
            (answered(507, ""), OTHERS_ARRIVE),
            (answered(500, ""), Evidence::default()),
            (Error::NoValidResponse(String::new()), Evidence { has_progressed: true, ..OTHERS_ARRIVE }),
        ] {
            assert_eq!(week_of(&error, evidence).1, None, "{error:?}");
        }
    }

    #[test]
    fn an_error_that_only_one_chore_keeps_meeting_becomes_a_failure() {
        assert!(matches!(week_of(&answered(500, ""), OTHERS_ARRIVE).1, Some(15..25)));
        assert_eq!(week_of(&answered(400, "InvalidPart"), Evidence::default()).1, Some(0));
        assert_eq!(week_of(&answered(403, ""), Evidence::default()).1, Some(0));
    }

    #[test]
    fn an_object_that_a_pool_keeps_altering_is_sent_seldom() {
        let (attempts, _) = week_of(&Error::ChecksumMismatch(None), Evidence::default());
        assert!(attempts < 50, "{attempts}");
    }

    fn ship() -> QueueEntryKind {
        QueueEntryKind::Replicate { version: Version::default(), may_exist: false, is_noncurrent: false }
    }

    /// The milliseconds that a first attempt and a repeat wait, after each of the errors has come often.
    fn waits(duty: QueueEntryKind, errors: &[Error]) -> [u128; 2] {
        let (mut pace, now) = (Pace::default(), Instant::default() + Duration::from_secs(100));
        errors.iter().for_each(|error| (0..20).for_each(|_| pace.note_error(error, duty, now, now)));
        [Try::First, Try::Again].map(|which| {
            pace.note_start(which, now);
            pace.wait(which, now).as_millis()
        })
    }

    #[test]
    fn failures_hold_first_attempts_back_only_if_they_concern_the_whole_remote() {
        let unreachable = || Error::Unreachable(String::new());
        assert_eq!(waits(ship(), &[answered(500, "")]), [0, 100]);
        assert_eq!(waits(ship(), &[answered(503, "")]), [10, 10_000]);
        assert_eq!(waits(ship(), &[unreachable()]), [10_000, 10_000]);
        assert_eq!(waits(ship(), &[unreachable(), answered(403, "")]), [0, 0]);
        assert_eq!(waits(ship(), &[unreachable(), Error::Unsuitable(String::new())]), [10_000, 10_000]);
    }

    #[test]
    fn a_pool_that_is_down_slows_only_its_own_queue() {
        let tend =
            QueueEntryKind::Tier { version: VersionId::Null, copy: DataId::from_bytes([0; DataId::BYTES]) };
        let down = [Error::Local(Fault::Pool(String::new()))];
        assert_eq!([waits(tend, &down), waits(ship(), &down)], [[10, 10_000], [0, 100]]);
        assert_eq!(waits(tend, &[Error::Local(Fault::Full)]), [0, 100]);
    }
}
