//! Reports a test, or a part of one, that can't run on this machine. Rust's test runner has no way to skip a
//! test once it has started, so such a test would otherwise pass in silence.

use std::io::{self, Write};
use std::panic::Location;
use std::{env, thread};

/// Says on standard error that the calling test skips its subject, and why.
///
/// `machine_could_run_it` must be judged independently of the step that failed, for example from the
/// process's capabilities. If it is true under `CI=true`, the test fails: the fault is then in the test or in
/// the setup, and CI would never run that subject.
#[track_caller]
pub fn skip(reason: &str, machine_could_run_it: bool) {
    let is_ci = env::var_os("CI").is_some_and(|value| value == "true");
    assert!(
        !(is_ci && machine_could_run_it),
        "CI must not skip this test on a machine that can run it: {reason}"
    );
    let (thread, location) = (thread::current(), Location::caller());
    let line = format!("SKIPPED {} ({location}): {reason}\n", thread.name().unwrap_or("a test"));
    // The test runner captures `eprintln!`, and shows nothing of a test that passes.
    io::stderr().write_all(line.as_bytes()).unwrap();
}
