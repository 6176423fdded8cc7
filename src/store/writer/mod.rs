//! The write pipeline: each buffer of a body is received, hashed, encrypted, checksummed and submitted while
//! the buffers before it are still being written.
//!
//! - `receiver` runs the loop, and is the place to start reading.
//! - `source` is the interface through which the bytes arrive.
//! - `hashing` computes the MD5 and the SHA-256s of several uploads side by side.
//! - `body_writer` gets space from the shard, and writes the chunks.
//! - `page_writes` waits for those writes, and makes them again elsewhere if a drive fails.
//! - `quota` and `capacity` refuse a body that is too large for its tenant or for the drives.

mod body_writer;
mod capacity;
mod hashing;
mod page_writes;
mod quota;
mod receiver;
mod source;

pub use hashing::SignedRange;
pub use receiver::{BodyReceiver, ReceivedBody};
pub use source::{BodySource, FillStatus};
