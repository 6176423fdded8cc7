//! The error for a damaged Parquet file, and the guard around calls into the `parquet` crate.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::errors::ParquetError;

use crate::select::{Code, Error, Result};

pub fn malformed(cause: impl Display) -> Error {
    Code::ParquetParsingError.because(format_args!("The Parquet file is malformed: {cause}"))
}

/// Runs a call into the crate, which panics on some kinds of damage, and turns its panics and errors into
/// ours. An error of ours that has passed through the crate is unwrapped.
pub fn guarded<T>(work: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(ParquetError::External(error))) => Err(error.downcast().map_or_else(malformed, |own| *own)),
        Ok(Err(error)) => Err(malformed(format_args!("{:.200}", error.to_string()))),
        Err(_) => Err(malformed("its contents contradict each other")),
    }
}
