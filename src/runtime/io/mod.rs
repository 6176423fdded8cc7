//! A core's I/O on files and sockets. It uses io_uring, or epoll and the blocking pool if the host forbids
//! that.
//!
//! - `file` and `socket` are what the rest of the node calls. `retry` repeats a file operation that failed
//!   for a transient reason.
//! - `operations` has one safe function for each kind of I/O, which works on either engine.
//! - `engine` chooses between `ring` and `epoll` when the core starts, and polls the one that it chose.
//! - `small_file` stands apart: it reads keys and settings with ordinary blocking calls.

pub(super) mod engine;
mod epoll;
mod file;
pub(super) mod operations;
mod retry;
mod ring;
pub mod small_file;
mod socket;

pub use engine::{has_polled_ring, kernel_version, uses_blocking_pool};
pub use file::File;
pub use operations::{Direction, DriverCommand, StableMemory};
pub use ring::Tuning;
pub use socket::{Listener, Socket};
