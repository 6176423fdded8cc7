//! Ways for one task to wait for another: for a value (`oneshot`), for a permit (`semaphore`), or until a
//! condition holds (`signal` and `watch`). Only a [`Watch`] works across cores.

pub mod oneshot;
mod semaphore;
mod signal;
mod watch;

pub use semaphore::{Permit, Semaphore};
pub use signal::Signal;
pub use watch::Watch;
