//! Reads Parquet. Only the footer and the columns that the query uses are read, one page of each at a time.
//!
//! The `parquet` crate ("the crate" in these files) decodes the metadata and the values. It trusts the sizes
//! that a file states, so every size that it would allocate by is first checked here, and reserved from the
//! query's memory.
//!
//! - `scan` goes through the row groups, skipping those that `pruning` rules out by their statistics.
//! - `batch` filters and aggregates a batch of rows, column by column where it can.
//! - `footer` reads the metadata, and `schema` resolves the query's names in it.
//! - `pages` reads a column chunk's pages, and `column` decodes them in batches.
//! - `logical_type` and `to_text` convert the stored values to SQL values.
//! - `nested` assembles lists and maps. `encoding` has the byte-level decoders.

mod batch;
mod column;
mod encoding;
mod error;
mod footer;
mod logical_type;
mod nested;
mod pages;
mod pruning;
mod scan;
mod schema;
mod to_text;

pub use scan::scan;
