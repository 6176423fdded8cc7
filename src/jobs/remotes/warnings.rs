//! Writes a remote's troubles to the log, without a line for each of a million chores.

use std::cell::Cell;
use std::time::Duration;

use super::Attempt;
use crate::runtime::clock::{self, Instant};

const BETWEEN_LINES: Duration = Duration::from_secs(300);

/// One core's, for one remote.
#[derive(Default)]
pub struct Warnings {
    of_repeats: Limit,
    of_failures: Limit,
}

#[derive(Default)]
struct Limit {
    last_line: Cell<Option<Instant>>,
    left_out: Cell<u64>,
}

impl Limit {
    /// If a line is due, it gives how many have been left out since the last.
    fn admit(&self) -> Option<u64> {
        if self.last_line.get().is_some_and(|last| clock::now() < last + BETWEEN_LINES) {
            self.left_out.update(|count| count + 1);
            return None;
        }
        self.last_line.set(Some(clock::now()));
        Some(self.left_out.take())
    }
}

impl Attempt<'_> {
    pub(super) fn warn(&self, cause: &str, is_failure: bool) {
        let (warnings, snapshot) = (&self.depot.slots.warnings, self.depot.catalog.snapshot());
        let (limit, what) = match is_failure {
            true => (&warnings.of_failures, "has failed, see `penstock remote failures`"),
            false => (&warnings.of_repeats, "is held up, and will be tried again"),
        };
        let (Some(left_out), Some(open)) = (limit.admit(), snapshot.remote(self.queued.remote)) else {
            return;
        };
        let name = &self.queued.entry.name;
        let bucket = snapshot.bucket_with_id(name.bucket).map_or("", |bucket| &bucket.name);
        let more =
            if left_out > 0 { format!("; {left_out} such lines were left out") } else { String::new() };
        tracing::warn!(
            "work for the remote {:?} {what}: {:?}: {cause}{more}",
            open.remote.name,
            format!("{bucket}/{}", name.key)
        );
    }
}
