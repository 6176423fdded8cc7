//! The operating system's threads: on which CPUs they run (`affinity`), and those that take work off a core,
//! because it blocks (`blocking_pool`) or computes for long (`low_priority`).

pub mod affinity;
pub(super) mod blocking_pool;
mod low_priority;

pub use blocking_pool::run_blocking;
pub use low_priority::spawn_low_priority_thread;
