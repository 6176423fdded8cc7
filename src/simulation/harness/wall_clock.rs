//! Moves the wall clock, so that a scenario can span days.

use std::time::Duration;

use crate::runtime::clock::{self, UnixMillis};

pub const HOUR: u64 = 3_600_000;

/// That hour of that day, counted from the start of the simulation.
pub fn at(day: u64, hour: u64) -> UnixMillis {
    UnixMillis(day * UnixMillis::DAY + hour * HOUR)
}

/// Lets time pass until then, as if the host were suspended. It then waits for long enough that a sleeping
/// job wakes up and does its work.
pub async fn advance_to(day: u64, hour: u64) {
    clock::suspend_until(at(day, hour));
    clock::sleep(Duration::from_secs(620)).await;
}

/// Sets the wall clock while no time passes, which the node sees as a jump. It then waits as [`advance_to`]
/// does.
pub async fn jump_to(day: u64, hour: u64) {
    clock::jump_wall(at(day, hour));
    clock::sleep(Duration::from_secs(620)).await;
}

/// Waits until `condition` holds, and fails the test if that takes more than `seconds` of simulated time.
pub async fn within(seconds: u64, what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let deadline = clock::now() + Duration::from_secs(seconds);
    while !condition().await {
        assert!(clock::now() < deadline, "after {seconds} s it is still not so that {what}");
        clock::sleep(Duration::from_millis(100)).await;
    }
}
