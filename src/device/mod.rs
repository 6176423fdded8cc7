//! One drive: aligned reads, writes, flushes and discards, whatever kind of drive it is.
//!
//! Callers use a [`Device`] (`handle`), which checks alignment, turns I/O errors into a [`Fault`], and takes
//! no more writes after a failed flush. It passes each operation to its [`Backend`], which is one of:
//!
//! - `file`: a sparse file;
//! - `block`: a block device or a partition;
//! - `nvme`: an NVMe namespace, by passthrough;
//! - `simulated`: a drive in memory that loses and tears writes, or hangs, for tests.
//!
//! `open_mode` keeps other processes off a drive, `signature` recognises foreign data on it, and `sysfs`
//! reads its limits. `conformance` has the tests that every real backend must pass.

mod backend;
mod block;
#[cfg(test)]
mod conformance;
mod fault;
mod file;
mod flush_error_order;
mod handle;
mod info;
mod ioctl;
mod nvme;
mod open_mode;
mod signature;
#[cfg(test)]
pub mod simulated;
pub mod sysfs;
mod units;

pub use backend::Backend;
pub use fault::Fault;
pub use file::is_under_dev;
pub use handle::Device;
pub use info::DeviceInfo;
pub use nvme::{passthrough_advice, try_passthrough};
pub use open_mode::OpenMode;
pub use units::{SECTOR, ZONE};
