//! One core's I/O on the node's drives.
//!
//! [`Drives`] reads and writes by address, and shares flushes among its writes (`flush_group`).

mod drives;
mod flush_group;

pub use drives::{Drives, IoStats};
pub use flush_group::DriveResults;
