//! The drive under test, which `hwtests/run` names in environment variables. Without them, tests use
//! temporary files. The tests in `hwtests/node` include this file too.

use std::path::PathBuf;

/// The path of the drive, whose data the tests destroy.
pub fn drive() -> Option<PathBuf> {
    std::env::var_os("PENSTOCK_ERASE_DRIVE").map(Into::into)
}

/// Whether the tests should poll for completions, as with `--io-poll`.
pub fn polls() -> bool {
    std::env::var_os("PENSTOCK_TEST_POLLING").is_some_and(|value| value == "true")
}

/// Whether this is the virtual machine of `hwtests/qemu`, where nothing else runs and the drives' behaviour
/// is known.
pub fn is_emulated() -> bool {
    std::fs::read_to_string("/proc/cmdline").is_ok_and(|line| line.contains("penstock_part="))
}
