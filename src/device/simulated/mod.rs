//! A drive in memory, for tests, that behaves as badly as the interface allows.
//!
//! Operations take a random time, so they end in any order. A power cut drops, reorders and tears every write
//! that no flush has covered. The drive also panics at two mistakes that a real one would punish only now and
//! then: writes that overlap while in flight, and writes to space that was not provisioned.
//!
//! A test controls a [`SimulatedDrive`] (`drive`), and the node's I/O reaches its `operations`. Both work on
//! its `state`, which includes the provisioned `extents` and the drive's `speed`. The drives of one `machine`
//! stop together.

mod drive;
mod extents;
mod machine;
mod operations;
mod speed;
mod state;

pub use drive::SimulatedDrive;
pub use speed::Speed;
pub use state::{FailureRates, Traffic};
