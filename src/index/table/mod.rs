//! Tables, the immutable sorted pieces of an index, and the levels that they form.
//!
//! On the drives, a table is a sequence of table blocks (`block`) followed by a `footer`, which has an index
//! of the blocks and a Bloom `filter`. `writer` builds a table, and `reader` reads one through the core's
//! `cache`. A `level` is a sequence of tables whose keys don't overlap.

mod block;
mod cache;
mod filter;
mod footer;
pub mod level;
mod reader;
mod writer;

pub use block::BlockReader;
pub use cache::Cache;
pub use filter::KeyHash;
pub use footer::Footer;
pub use level::{Level, RowCounts, Slice};
pub use reader::{Table, TableResources};
pub use writer::TableWriter;
