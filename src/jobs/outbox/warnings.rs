//! Limits the rate of warnings about a remote, so that an outage doesn't log a line for each of a million
//! entries.

use std::cell::Cell;
use std::time::Duration;

use crate::runtime::clock::{self, Instant};

const MIN_INTERVAL: Duration = Duration::from_secs(300);

/// One core's limits for one remote. Failures have their own, so that warnings about retries can't hide them.
#[derive(Default)]
pub struct WarningLimits {
    pub retries: WarningLimit,
    pub failures: WarningLimit,
}

/// Admits one log line every five minutes, and counts the rest.
#[derive(Default)]
pub struct WarningLimit {
    last_line: Cell<Option<Instant>>,
    suppressed: Cell<u64>,
}

impl WarningLimit {
    /// If a line may be logged now, returns how many have been suppressed since the last one.
    pub fn admit(&self) -> Option<u64> {
        if self.last_line.get().is_some_and(|last| clock::now() < last + MIN_INTERVAL) {
            self.suppressed.update(|count| count + 1);
            return None;
        }
        self.last_line.set(Some(clock::now()));
        Some(self.suppressed.take())
    }
}
