//! The async runtime that each core runs: its tasks, I/O, buffers, clock and mailboxes.
//!
//! Nearly everything here belongs to the thread that made it, and so needs no lock. Cores communicate only
//! through a [`mailbox`] or, rarely, a [`Watch`]. The parts, each using only those after it:
//!
//! - `executor`: the event loop, which creates the other parts and drives them.
//! - `io`: files and sockets, on io_uring or else on epoll.
//! - `mailbox`: calls from one core to another.
//! - `threads`: CPU affinity, and the threads for work that would block a core.
//! - `task`: spawning and scheduling tasks.
//! - `join`: waiting for several futures within one task.
//! - `sync`: ways for tasks to wait for each other.
//! - `clock`, `buffer` and `histogram`: time and timers, aligned buffers, and counts of durations.
//!
//! The benchmark includes this folder by its path, so it must use nothing else of the crate.

mod buffer;
pub mod clock;
mod executor;
mod histogram;
mod inbox;
mod io;
mod join;
pub mod lock_free;
pub mod mailbox;
mod sync;
mod task;
mod threads;
mod wake_queue;

pub use buffer::{ALIGNMENT, AbandonedTransfer, Arena, Buffer, SharedBuffer};
pub use executor::Executor;
pub use histogram::Histogram;
pub use io::{
    Direction, DriverCommand, File, Listener, Socket, StableMemory, Tuning, has_polled_ring, kernel_version,
    small_file, uses_blocking_pool,
};
pub use join::join_all;
pub use sync::{MemoryPool, Permit, Reservation, Semaphore, Signal, Watch, oneshot};
#[cfg(test)]
pub use task::POLL_OBSERVER;
pub use task::{boxed, spawn, spawn_with_result, yield_now};
pub use threads::{affinity, run_blocking, spawn_low_priority_thread};
