//! An ordered, log-structured map of bytes. Each shard has one, and so does the catalog. Beside its rows, an
//! index records which space on the drives those rows own.
//!
//! A commit appends a [`Batch`] of changes to the write-ahead log. Only once the log is flushed does the
//! batch go into the memtable, so a reader sees nothing that a power cut could take back. A *checkpoint*
//! writes the memtable to the drives as a new *level* of sorted *tables*, after which the log's space can be
//! reused. *Compaction* merges levels, so that they stay few. Every *mirror* drive has a copy of all of this.
//!
//! The parts, from the top down:
//!
//! - `api` has [`Index`], which the rest of the node calls, with `cursor`, `stats` and `recovery` behind it.
//! - Four tasks write an index: `commit` (group commit), `checkpointer`, `compaction` and `resync` (which
//!   brings mirrors up to date). They share `state`, and `context` has what the indices of one core share.
//! - `space_map` keeps the space that the rows own, in rows of its own.
//! - `headroom` keeps them from taking the space that compaction needs on a full drive.
//! - `merge` reads the `memtable` and the levels as one sorted stream.
//! - `wal`, `table` and `checkpoint` are the structures on the drives, and `mirrors` writes and reads their
//!   copies.
//! - [`row`] is the encoding that the index's users give their values. The index itself sees only bytes.

mod api;
mod checkpoint;
mod checkpointer;
mod commit;
mod compaction;
mod context;
mod cursor;
#[cfg(test)]
pub mod fixture;
#[cfg(test)]
mod format_tests;
mod headroom;
mod key_value;
mod memtable;
mod merge;
mod mirrors;
mod recovery;
mod resync;
pub mod row;
mod space_map;
mod state;
mod stats;
mod table;
#[cfg(test)]
mod tests;
mod wal;

pub use api::{Index, Recovered};
pub use checkpoint::Counters;
pub use context::{IndexContext, IndexResources, Limits};
pub use cursor::Cursor;
pub use key_value::{END, after_key, after_prefix};
pub use stats::IndexStats;
pub use table::{Cache, TableLimits};
pub use wal::Batch;
