//! Decides when a failed entry is retried, and when it counts as a *failure*, which the operator sees in
//! `penstock remote failures`.
//!
//! An outage is never a failure, however long it lasts. Only *strikes* count: failed attempts that concern
//! this entry alone. The delay grows with the time since the first failed attempt.

use crate::remote::{Error, ErrorKind};
use crate::runtime::clock::UnixMillis;
use crate::schema::RetryState;

/// An entry counts as a failure after this many strikes. After a permanent error, two are enough.
const MAX_STRIKES: u8 = 5;
/// Transient errors must also have lasted this long to count as a failure.
const MIN_TRANSIENT_MILLIS: u64 = 15 * 60_000;
/// This and the next three constants bound the delay before a retry. They are in milliseconds.
const MIN_DELAY: u64 = 128;
const MIN_DELAY_AFTER_REJECTION: u64 = 2048;
const MAX_DELAY_IN_OUTAGE: u64 = 10_000;
/// About 17 minutes.
const MAX_DELAY: u64 = 1 << 20;

/// The facts that tell an entry's own trouble from an outage of the remote.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    /// Whether the remote has stored another object since the entry's previous attempt.
    pub others_succeed: bool,
    /// Whether this attempt has delivered a part, which the next one needn't send.
    pub has_progressed: bool,
}

/// Returns the entry's retry state after one more failed attempt, and when the next attempt is due.
pub fn after_failure(
    previous: Option<&RetryState>,
    error: &Error,
    evidence: Evidence,
    now: UnixMillis,
) -> (RetryState, UnixMillis) {
    let (first_failed, strikes) =
        previous.map_or((now, 0), |previous| (previous.first_failed.min(now), previous.strikes));
    let (age, kind) = (now.0 - first_failed.0, error.kind());
    let is_strike = match kind {
        ErrorKind::Unreachable | ErrorKind::Unavailable => false,
        ErrorKind::Transient => evidence.others_succeed && !evidence.has_progressed,
        ErrorKind::Mismatch | ErrorKind::Permanent => true,
    };
    let strikes = strikes.saturating_add(is_strike.into());
    let is_failure = match kind {
        ErrorKind::Permanent => strikes >= 2,
        ErrorKind::Mismatch => strikes >= MAX_STRIKES,
        _ => is_strike && strikes >= MAX_STRIKES && age >= MIN_TRANSIENT_MILLIS,
    };
    let (min_delay, max_delay) = match kind {
        ErrorKind::Unreachable | ErrorKind::Unavailable if !evidence.others_succeed => {
            (MIN_DELAY, MAX_DELAY_IN_OUTAGE)
        }
        // These retries are rare, because each one sends the whole object again.
        ErrorKind::Mismatch if is_failure => (MAX_DELAY, UnixMillis::DAY),
        ErrorKind::Mismatch | ErrorKind::Permanent => (MIN_DELAY_AFTER_REJECTION, MAX_DELAY),
        _ => (MIN_DELAY, MAX_DELAY),
    };
    // The due time is rounded up to a multiple of a power of two, so that many entries fall due together and
    // one sweep serves them.
    let step = 1 << ((age / 2).clamp(min_delay, max_delay) / 2).ilog2();
    let due = UnixMillis((now.0 + step).next_multiple_of(step));
    (RetryState { first_failed, last_failed: now, strikes, is_failure, reason: error.to_string() }, due)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OTHERS_SUCCEED: Evidence = Evidence { others_succeed: true, has_progressed: false };

    fn status_error(status: u16, code: &str) -> Error {
        Error::Status { status, code: code.into(), message: String::new() }
    }

    /// Lets every attempt fail with `error` for a week. Returns the number of attempts, and the minute from
    /// which the entry counts as a failure.
    fn week_of(error: &Error, evidence: Evidence) -> (usize, Option<u64>) {
        let (mut now, mut retry_state, mut attempts, mut failed_at) = (UnixMillis(0), None, 0, None);
        while now.0 < 7 * UnixMillis::DAY {
            let (next, due) = after_failure(retry_state.as_ref(), error, evidence, now);
            assert!(due > now && due.0 <= now.0 + UnixMillis::DAY);
            failed_at = failed_at.or(next.is_failure.then_some(now.0 / 60_000));
            (now, retry_state, attempts) = (due, Some(next), attempts + 1);
        }
        (attempts, failed_at)
    }

    #[test]
    fn an_outage_is_never_a_failure() {
        for (error, evidence) in [
            (Error::Unreachable(String::new()), OTHERS_SUCCEED),
            (status_error(400, "Throttling"), OTHERS_SUCCEED),
            (status_error(507, ""), OTHERS_SUCCEED),
            (status_error(500, ""), Evidence::default()),
            (Error::NoValidResponse(String::new()), Evidence { has_progressed: true, ..OTHERS_SUCCEED }),
        ] {
            assert_eq!(week_of(&error, evidence).1, None, "{error:?}");
        }
    }

    #[test]
    fn an_error_that_only_one_entry_keeps_meeting_becomes_a_failure() {
        assert!(matches!(week_of(&status_error(500, ""), OTHERS_SUCCEED).1, Some(15..25)));
        assert_eq!(week_of(&status_error(400, "InvalidPart"), Evidence::default()).1, Some(0));
        assert_eq!(week_of(&status_error(403, ""), Evidence::default()).1, Some(0));
    }

    #[test]
    fn an_object_that_a_pool_keeps_altering_is_sent_seldom() {
        let (attempts, _) = week_of(&Error::ChecksumMismatch(None), Evidence::default());
        assert!(attempts < 50, "{attempts}");
    }
}
