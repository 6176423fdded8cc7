//! S3 Select: one SQL statement over CSV, JSON or Parquet.
//!
//! A query runs on a thread of its own, since the decoders can't yield. It reaches the object's bytes, its
//! memory and its client only through a [`link::Link`], so it knows nothing of HTTP or of the store.

mod error;
mod execute;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod input;
mod lazy_json;
mod limits;
mod output;
mod plan;
mod query;
mod request;
mod scratch;
mod session;
mod sql;
#[cfg(test)]
mod tests;
mod value;
mod worker;

pub use error::{Code, Error};
pub use limits::MAX_EXPRESSION_BYTES;
pub use request::{Compression, CsvInput, CsvOutput, FileHeaderInfo, InputFormat, OutputFormat, Request};
pub use session::Stats;
pub use worker::{BASE_MEMORY, THREAD_NAME, Worker, WorkerMessage};

use error::Result;
