//! The readers of the input formats. Each has a `scan` function, which finds the object's columns, binds the
//! query to them, and pushes the rows into the query's sink.
//!
//! CSV and JSON share `decompress`, which yields the object's text, and `window`, which buffers it and finds
//! where records begin and end.

pub mod csv;
mod decompress;
pub mod json;
pub mod parquet;
mod window;
