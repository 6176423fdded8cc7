//! S3 Select: runs one SQL statement over an object in CSV, JSON or Parquet.
//!
//! A query runs on a thread of its own, because the decoders can't yield to the core's other tasks. It reads
//! the object, gets memory and sends its results only through a [`session::QueryIo`], so this module knows
//! nothing of HTTP or of the store.
//!
//! A query passes through these parts in order:
//!
//! 1. `worker` starts the thread, and carries messages between it and the core. The thread runs `execute`.
//! 2. `sql` parses the statement of the `request`.
//! 3. `input` opens the object in its format, and finds its columns.
//! 4. `plan` binds the statement to those columns.
//! 5. `input` pushes each row into the sink in `query`, which filters it and then projects or aggregates it.
//! 6. `output` writes the resulting records, and sends them in batches.
//!
//! They share `value` (SQL's values), `lazy_json` (paths into JSON), `scratch` (one row's temporary strings),
//! `session` (I/O, memory accounting and cancellation), `limits` and `error`.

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
pub use request::{Compression, CsvInput, CsvOutput, FileHeaderInfo, InputFormat, OutputFormat, Request};
pub use session::Stats;
pub use worker::{BASE_MEMORY, THREAD_NAME, Worker, WorkerMessage};

use error::Result;
