//! What `hwtests/run` asks the tests to use. Without its variables they use files of their own.

use std::path::PathBuf;

/// The tests overwrite it.
pub fn drive() -> Option<PathBuf> {
    std::env::var_os("PENSTOCK_ERASE_DRIVE").map(Into::into)
}

pub fn polls() -> bool {
    std::env::var_os("PENSTOCK_TEST_POLLING").is_some_and(|value| value == "true")
}

/// In the virtual machine, where nothing else runs and the drives' ways are known.
pub fn is_emulated() -> bool {
    std::fs::read_to_string("/proc/cmdline").is_ok_and(|line| line.contains("penstock_part="))
}
