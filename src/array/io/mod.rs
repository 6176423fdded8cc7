//! One core's I/O on the node's drives.
//!
//! [`Drives`] reads and writes by address, and shares flushes among its writes (`flush_group`,
//! `body_writes`). On top of it,
//! [`hedge`] races a slow read with another, and [`WriteRetries`] decides whether a failed write is made
//! again.

mod body_writes;
mod drives;
mod flush_group;
pub mod hedge;
mod write_retries;

pub use drives::{DriveResults, Drives, IoStats};
pub use write_retries::WriteRetries;
