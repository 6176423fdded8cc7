//! Tables, the immutable sorted pieces of an index, and the levels that they form.
//!
//! On the drives, a table is a sequence of table blocks (`block`), followed by a `block_index` with Bloom
//! `filter`s. `writer` builds a table, and `reader` reads one through the `cache` among the core's `resources`.
//! A `level` is a sequence of tables whose keys don't overlap.

mod block;
mod block_index;
mod cache;
mod filter;
pub mod level;
mod reader;
mod resources;
mod writer;

pub use block::BlockReader;
pub use block_index::BlockIndex;
pub use cache::Cache;
pub use filter::KeyHash;
pub use level::{Level, RowCounts, Slice};
pub use reader::Table;
pub use resources::{TableLimits, TableResources};
pub use writer::TableWriter;
