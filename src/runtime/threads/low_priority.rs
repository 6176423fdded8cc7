//! Threads for long work that must not hold a core up.

use std::io;
use std::thread;

/// Beside a core that is always busy, such a thread still gets a tenth of the CPU.
const NICENESS: i32 = 10;

/// Starts `thread` at a low priority, on the CPU of the core that calls this.
pub fn spawn_low_priority_thread(
    thread: thread::Builder,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<()> {
    let lowered = move || {
        // It fails only where the whole node runs at a lower priority still.
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
        work();
    };
    thread.spawn(lowered).map(drop)
}
