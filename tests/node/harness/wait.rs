//! Waiting for something that a node does in its own time.

use std::time::{Duration, Instant};

/// How long a test waits for anything. Only a failing test waits this long, so the limit is generous.
pub const TIMEOUT: Duration = Duration::from_secs(90);

/// Polls until `holds` returns true, and panics after `TIMEOUT`. `what` completes "gave up waiting until".
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
