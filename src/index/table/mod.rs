//! Tables, the immutable sorted pieces of an index, and the levels that they form.
//!
//! On the drives, a table is a sequence of table blocks (`block`), followed by a `block_index` with Bloom
//! `filter`s. `writer` builds a table, and `reader` reads one through the `cache` among the core's
//! `resources`. A `level` is a sequence of `slice`s of tables whose keys don't overlap, which it keeps in
//! `pages` and searches by their `abbreviated_keys`.

mod abbreviated_keys;
mod block;
mod block_index;
mod cache;
mod filter;
pub mod level;
mod pages;
mod reader;
mod resources;
mod slice;
mod writer;

pub use block::BlockReader;
pub use block_index::BlockIndex;
pub use cache::Cache;
pub use filter::KeyHash;
pub use level::Level;
pub use pages::{Page, Pages, Position, StoredPage, paginate};
pub use reader::Table;
pub use resources::{TableLimits, TableResources};
pub use slice::{RowCounts, Slice};
pub use writer::TableWriter;
