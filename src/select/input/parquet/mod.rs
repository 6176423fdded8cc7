//! Parquet: only the footer and the columns that are used are read, a page of each at a time.
//!
//! The `parquet` crate decodes the metadata and the values. It trusts the sizes that a file states, so every
//! one that it would allocate by is checked here first, and claimed from the query's memory.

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
