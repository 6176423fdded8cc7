//! The byte-level formats within a Parquet file that we decode ourselves: the compression of pages, Thrift
//! structures, repetition levels, and the lengths in delta-encoded pages.

pub mod compression;
pub mod delta;
pub mod levels;
pub mod thrift;
