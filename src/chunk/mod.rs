//! Writes, reads and rebuilds chunks: the blocks of an object as they lie on the drives.
//!
//! [`Chunk`](crate::schema::Chunk) describes a chunk and explains its columns and stripes. This module does
//! the I/O for one chunk at a time. It neither allocates space nor writes to an index.
//!
//! - [`writer`] encrypts blocks, takes their CRCs, computes parity and submits the writes, as a body arrives.
//! - [`block_reader`] reads a range of blocks in the object's order, as a GET needs them.
//! - [`column_reader`] reads by column, as a repair needs them, and reconstructs a column from the others.
//! - [`repair_plan`] decides which columns have to be written, to heal a chunk or to change its scheme.
//! - [`rewrite`](mod@rewrite) writes a whole chunk anew, after a failed write or for another scheme.

mod block_reader;
mod column_reader;
mod repair_plan;
mod rewrite;
mod writer;

pub use block_reader::FetchedBlocks;
pub use column_reader::ColumnReader;
pub use repair_plan::RepairPlan;
pub use rewrite::rewrite;
pub use writer::{ChunkAllocation, ChunkWriter, Encryptor, FailedWrite, WriteBatch, split_off};
