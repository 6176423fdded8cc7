//! What one core runs on: its tasks, ring, buffers, clock and mailboxes.
//!
//! Everything here belongs to the thread that made it, so nothing is locked.
//! Cores share only what [`mailbox`] carries between them, and a [`Watch`].

pub mod affinity;
mod background;
mod buffer;
pub mod clock;
mod engine;
mod epoll;
mod executor;
mod file;
mod helpers;
mod histogram;
pub mod mailbox;
pub mod oneshot;
mod operations;
mod retry;
mod ring;
mod semaphore;
mod signal;
pub mod small_file;
mod socket;
mod task;
mod watch;

pub use background::spawn_low_priority_thread;
pub use buffer::{ALIGNMENT, Arena, Buffer, SharedBuffer};
pub use engine::{has_polled_ring, kernel_version};
pub use executor::Executor;
pub use file::File;
pub use helpers::run_blocking;
pub use histogram::Histogram;
pub use operations::{Direction, DriverCommand, StableMemory};
pub use ring::Tuning;
pub use semaphore::{Permit, Semaphore};
pub use signal::Signal;
pub use socket::{Listener, Socket};
pub use task::{boxed, spawn, spawn_with_result, yield_now};
pub use watch::Watch;
