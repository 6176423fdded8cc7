//! Low-priority threads, for long work that must not delay a core's requests.

use std::io;
use std::thread;

/// At this nice value, a thread that shares a CPU with an always busy core still gets a tenth of that CPU.
const NICENESS: i32 = 10;

/// Starts `thread` to run `work` at a low priority. It inherits the CPU affinity of the calling core.
pub fn spawn_low_priority_thread(
    thread: thread::Builder,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<()> {
    let lowered = move || {
        // This fails only if the whole node already runs at an even lower priority.
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
        work();
    };
    thread.spawn(lowered).map(drop)
}
