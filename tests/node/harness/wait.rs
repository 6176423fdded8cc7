//! Waiting for something that a node does in its own time.

use std::time::{Duration, Instant};

/// Only a failing test waits this long, so it is generous.
pub const TIMEOUT: Duration = Duration::from_secs(90);

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
