//! The trusted time, by which the node expires objects and ends their retention.
//!
//! The host's wall clock can be wrong, and a deletion can't be undone. So the node keeps a time of its own,
//! which follows the wall clock through small steps. After a large jump, the trusted time goes on from where
//! it was, at the pace of the monotonic clock, until the jump has lasted for a day or the operator has
//! confirmed it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::runtime::clock::UnixMillis;

const HOUR: i64 = 3_600_000;
/// The largest step of the wall clock, in milliseconds, that a running node trusts at once.
const MAX_TRUSTED_STEP: i64 = 12 * HOUR;
/// At a start, the node can't tell a jump of the clock from the time that it was off. It trusts a gap of up
/// to this many milliseconds.
const MAX_TRUSTED_DOWNTIME: i64 = 7 * 24 * HOUR;
/// A jump is trusted once the node has run with it for this long.
const WAITING_PERIOD: Duration = Duration::from_secs(24 * 3600);

/// The trusted time at one moment, and the state of any jump that is not trusted yet. The default is that of
/// a node that has never recorded its time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TrustedTime {
    /// The trusted time, in milliseconds since 1970.
    trusted: i64,
    /// How many milliseconds the wall clock was ahead of `trusted` when the jump was first seen, or behind if
    /// negative. Zero while there is no jump.
    jump: i64,
    /// How many milliseconds the node has run since the jump was first seen.
    waited: u64,
}

/// A jump of the wall clock that the node doesn't trust yet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClockJump {
    pub distance: Duration,
    /// Whether the clock jumped ahead. Only then are deletions by age delayed.
    pub is_ahead: bool,
    /// How much longer the node must run before it trusts the jump.
    pub left: Duration,
}

impl TrustedTime {
    /// Trusts `wall` as it is.
    pub(super) fn at(wall: UnixMillis) -> Self {
        Self { trusted: wall.0 as i64, jump: 0, waited: 0 }
    }

    /// The trusted time at a start of the node, where `self` is what the node last recorded.
    pub(super) fn at_start(self, wall: UnixMillis) -> Self {
        let offset = wall.0 as i64 - self.trusted;
        if self.trusted == 0 || (self.jump <= 0 && (0..=MAX_TRUSTED_DOWNTIME).contains(&offset)) {
            return Self::at(wall);
        }
        // If this is the jump that was seen before the restart, its waiting period goes on instead of
        // beginning again.
        let is_same_jump = self.jump > 0 && (0..=MAX_TRUSTED_DOWNTIME).contains(&(offset - self.jump));
        Self { jump: if is_same_jump { offset } else { self.jump }, ..self }.after(Duration::ZERO, wall)
    }

    /// The trusted time once the node has run for `elapsed` more and the wall clock reads `wall`.
    pub(super) fn after(self, elapsed: Duration, wall: UnixMillis) -> Self {
        let elapsed = elapsed.as_millis() as u64;
        let (trusted, waited) = (self.trusted + elapsed as i64, self.waited + elapsed);
        let offset = wall.0 as i64 - trusted;
        let has_lasted = match self.jump {
            0 => false,
            // The clock may have jumped further ahead since. That second jump gets a waiting period of its
            // own, once the first is trusted.
            1.. => offset >= self.jump - MAX_TRUSTED_STEP,
            _ => (offset - self.jump).abs() <= MAX_TRUSTED_STEP,
        };
        if offset.abs() <= MAX_TRUSTED_STEP {
            Self::at(wall)
        } else if !has_lasted {
            Self { trusted, jump: offset, waited: 0 }
        } else if Duration::from_millis(waited) < WAITING_PERIOD {
            Self { trusted, jump: self.jump, waited }
        } else {
            Self { trusted: trusted + self.jump, jump: 0, waited: 0 }.after(Duration::ZERO, wall)
        }
    }

    /// The time to decide by. It is never later than the wall clock, so setting the clock back delays
    /// deletions at once.
    pub(super) fn time(self, wall: UnixMillis) -> UnixMillis {
        wall.min(UnixMillis(self.trusted.max(0) as u64))
    }

    pub(super) fn jump(self) -> Option<ClockJump> {
        (self.jump != 0).then(|| ClockJump {
            distance: Duration::from_millis(self.jump.unsigned_abs()),
            is_ahead: self.jump > 0,
            left: WAITING_PERIOD.saturating_sub(Duration::from_millis(self.waited)),
        })
    }

    pub(super) fn has_same_jump(self, other: Self) -> bool {
        self.jump == other.jump
    }
}

/// Explains the jump to the operator.
impl std::fmt::Display for ClockJump {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (days, hours) = (self.distance.as_secs_f64() / 86_400.0, self.left.as_secs().div_ceil(3600));
        if self.is_ahead {
            write!(
                out,
                "The clock has jumped {days:.1} days ahead, or the node was off for that long. For {hours} more \
                 hour(s) that time doesn't count towards deletions by age or the end of retention."
            )?;
        } else {
            write!(
                out,
                "The clock has jumped {days:.1} days back. If it is wrong, set it now: new objects get its date, \
                 and will expire that much too early."
            )?;
        }
        write!(out, " If the clock is right, `penstock ilm run --trust-clock` confirms it.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const YEAR: u64 = 365 * 24;
    const THEN: u64 = 50 * YEAR;

    fn hour(hour: u64) -> UnixMillis {
        UnixMillis(hour * HOUR as u64)
    }

    fn hours(count: u64) -> Duration {
        Duration::from_secs(count * 3600)
    }

    fn recorded() -> TrustedTime {
        TrustedTime::at(hour(THEN))
    }

    #[test]
    fn a_first_start_a_week_of_downtime_and_a_small_step_are_trusted_at_once() {
        assert_eq!(TrustedTime::default().at_start(hour(THEN)), recorded());
        assert_eq!(recorded().at_start(hour(THEN + 7 * 24)), TrustedTime::at(hour(THEN + 7 * 24)));
        assert_eq!(recorded().after(hours(1), hour(THEN + 13)), TrustedTime::at(hour(THEN + 13)));
        assert!(recorded().after(hours(1), hour(THEN + 14)).jump().unwrap().is_ahead);
    }

    #[test]
    fn a_node_that_was_off_for_a_year_resumes_after_a_day_of_running_however_often_it_restarts() {
        let (mut time, mut wall) = (recorded(), THEN + YEAR);
        for run in 0..3 {
            time = time.at_start(hour(wall));
            assert_eq!(time.time(hour(wall)), hour(THEN + 8 * run));
            assert_eq!(time.jump().unwrap().left, hours(24 - 8 * run));
            time = time.after(hours(8), hour(wall + 8));
            wall += 48;
        }
        assert_eq!(time, TrustedTime::at(hour(wall - 40)));
    }

    #[test]
    fn a_restart_does_not_mistake_a_known_jump_for_downtime() {
        let wall = hour(THEN + 5 * 24);
        let waiting = recorded().after(hours(0), wall);
        assert_eq!(waiting.at_start(wall).time(wall), hour(THEN));
        assert_eq!(waiting.at_start(hour(THEN + 1)), TrustedTime::at(hour(THEN + 1)));
    }

    #[test]
    fn a_second_jump_late_in_the_waiting_period_gets_its_own_period() {
        let waiting = recorded().at_start(hour(THEN + YEAR)).after(hours(23), hour(THEN + YEAR + 23));
        let wall = hour(THEN + 9 * YEAR);
        for time in [waiting, waiting.at_start(wall)].map(|time| time.after(hours(1), wall)) {
            assert_eq!(
                (time.time(wall), time.jump().unwrap().left),
                (hour(THEN + YEAR + 24), WAITING_PERIOD)
            );
        }
    }

    #[test]
    fn a_clock_that_starts_in_1970_and_is_then_corrected_delays_nothing() {
        let started = recorded().at_start(hour(0));
        assert_eq!((started.time(hour(0)), started.jump().unwrap().is_ahead), (hour(0), false));
        assert_eq!(started.after(hours(1), hour(THEN + 2)), TrustedTime::at(hour(THEN + 2)));
    }

    #[test]
    fn a_clock_that_stays_set_back_becomes_the_new_baseline() {
        let set_back = recorded().at_start(hour(THEN - YEAR)).after(WAITING_PERIOD, hour(THEN - YEAR + 24));
        assert!(set_back.after(hours(0), hour(THEN)).jump().unwrap().is_ahead);
    }

    #[test]
    fn stored_bytes_are_pinned() {
        crate::array::assert_pinned(
            &postcard::to_allocvec(&TrustedTime { trusted: 1, jump: -2, waited: 4 }).unwrap(),
            "02 03 04",
        );
    }
}
