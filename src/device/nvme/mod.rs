//! NVMe passthrough: commands sent to a namespace's character device (`/dev/ng0n1`), past the block layer.
//!
//! `drive` is the backend. It sends its commands through `namespace`, which holds all the unsafe code, and
//! asks `retry` what to do after a failure. `identify` and `status` parse what the controller answers.

mod drive;
mod identify;
mod namespace;
mod retry;
mod status;

pub use drive::{NvmeDrive, Opened, passthrough_advice, try_passthrough};
