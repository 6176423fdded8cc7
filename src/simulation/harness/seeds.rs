//! Runs a scenario for many seeds, and says how to replay the one that fails.

use super::world::World;

pub fn number_from_env(variable: &str) -> Option<u64> {
    std::env::var(variable)
        .ok()
        .map(|text| text.parse().unwrap_or_else(|_| panic!("{variable} is not a number")))
}

/// Calls `run` with each seed for as long as it returns true, or only with `PENSTOCK_SEED` if that is set. If
/// `run` panics, it prints the command that replays that seed.
pub fn for_each_seed(seeds: std::ops::Range<u64>, mut run: impl FnMut(u64) -> bool) {
    struct Running(u64);

    impl Drop for Running {
        fn drop(&mut self) {
            if std::thread::panicking() {
                let test = std::thread::current().name().unwrap_or_default().to_owned();
                eprintln!("to replay: PENSTOCK_SEED={} cargo test --lib {test}", self.0);
            }
        }
    }

    for seed in number_from_env("PENSTOCK_SEED").map_or(seeds, |seed| seed..seed + 1) {
        let _running = Running(seed);
        if !run(seed) {
            break;
        }
    }
}

/// As [`for_each_seed`], with a new one-drive world for each seed.
pub fn for_each_world(seeds: std::ops::Range<u64>, mut run: impl FnMut(World) -> bool) {
    for_each_seed(seeds, |seed| run(World::new(seed)));
}

/// Whether only one seed is run, so that a test can't expect to have met every case.
pub fn is_replay() -> bool {
    number_from_env("PENSTOCK_SEED").is_some()
}
