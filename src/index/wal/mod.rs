//! The write-ahead log, which makes a commit durable long before a checkpoint writes its rows as tables.
//!
//! `batch` encodes a commit's changes, `log` writes them in frames, and `replay` reads the frames back at a
//! start.

mod batch;
mod log;
mod replay;

pub use batch::{Batch, Mutation, decode_changes};
pub use log::Log;
#[cfg(test)]
pub use log::encode_frame;
pub use replay::{LogGaps, replay};
