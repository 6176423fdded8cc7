//! What `/proc` shows about a node's process.

use std::fs;
use std::path::Path;
use std::time::Duration;

use super::process::Node;

/// The value of a file's `name: value` line. It is `None` also if the file has gone, because its thread has
/// ended or its descriptor was closed.
pub fn proc_field(file: &Path, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim().into()))
}

impl Node {
    pub fn peak_memory(&self) -> usize {
        proc_field(&self.proc("status"), "VmHWM").unwrap().trim_end_matches(" kB").parse::<usize>().unwrap()
            << 10
    }

    /// Whether the main thread has exited. The process lasts until the kernel has ended its I/O.
    pub fn has_stopped(&self) -> bool {
        proc_field(&self.proc("status"), "State").is_none_or(|state| state.starts_with('Z'))
    }

    /// The fraction of one CPU that the node uses over two seconds. A busy machine can only lower the result.
    pub fn cpu_load(&self) -> f64 {
        const WINDOW: Duration = Duration::from_secs(2);
        let nanoseconds = || {
            let threads = fs::read_dir(self.proc("task")).unwrap().flatten();
            let statistics =
                threads.filter_map(|thread| fs::read_to_string(thread.path().join("schedstat")).ok());
            statistics.map(|line| line.split(' ').next().unwrap().parse::<f64>().unwrap()).sum::<f64>()
        };
        let before = nanoseconds();
        assert!(before > 0.0, "the kernel keeps no schedstat");
        std::thread::sleep(WINDOW);
        (nanoseconds() - before) / WINDOW.as_nanos() as f64
    }
}
