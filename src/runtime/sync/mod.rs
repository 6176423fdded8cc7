//! Ways for one task to wait for another: for a value (`oneshot`), for a permit (`semaphore`), for bytes of
//! memory (`memory_pool`), or until a condition holds (`signal` and `watch`). Only a [`Watch`] works across
//! cores.

mod memory_pool;
pub mod oneshot;
mod semaphore;
mod signal;
mod watch;

pub use memory_pool::{MemoryPool, Reservation};
pub use semaphore::{Permit, Semaphore};
pub use signal::Signal;
pub use watch::Watch;
