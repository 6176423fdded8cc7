//! Tests of whole queries, run over objects in memory.

mod csv;
mod errors;
mod expressions;
mod json;
mod parquet;

use super::fuzz::{json_request, run_in_memory};
use super::*;

fn with_header() -> InputFormat {
    InputFormat::Csv(CsvInput { header: FileHeaderInfo::Use, ..CsvInput::default() })
}

fn csv_request(sql: &str, format: InputFormat) -> Request {
    Request { output: OutputFormat::Csv(CsvOutput::default()), ..json_request(sql, format) }
}

impl Request {
    #[track_caller]
    fn over(&self, object: impl AsRef<[u8]>) -> String {
        run_in_memory(self, object.as_ref(), usize::MAX)
            .unwrap_or_else(|error| panic!("{:.200}: {error}", self.expression))
    }

    #[track_caller]
    fn expect_error(&self, object: impl AsRef<[u8]>, code: Code, words: &str) {
        let error =
            run_in_memory(self, object.as_ref(), usize::MAX).expect_err(&format!("{:.200}", self.expression));
        assert!(
            error.code() == code && error.to_string().contains(words),
            "{:.200}: {error:?}",
            self.expression
        );
    }
}
