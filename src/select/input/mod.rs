//! The formats. Each finds its columns, has the query bound to them, and then gives it row after row.

pub mod csv;
mod decompress;
pub mod json;
pub mod parquet;
mod window;
