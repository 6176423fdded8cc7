//! The parameters of a SelectObjectContent request.

use std::ops::Range;

/// A SQL statement, with the formats of the object and of the result.
#[derive(Clone)]
pub struct Request {
    pub expression: String,
    pub input: InputFormat,
    pub compression: Compression,
    pub output: OutputFormat,
    /// If set, only the records (for Parquet, the row groups) that begin in this range of the object's bytes
    /// are read.
    pub scan_range: Option<Range<u64>>,
}

#[derive(Clone)]
pub enum InputFormat {
    Csv(CsvInput),
    JsonDocument,
    JsonLines,
    Parquet,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Compression {
    None,
    Gzip,
    Bzip2,
}

/// What the first record of a CSV object is: data, a header to skip, or a header that names the columns.
#[derive(Clone, Copy, PartialEq)]
pub enum FileHeaderInfo {
    None,
    Ignore,
    Use,
}

/// The dialect of a CSV object. The delimiters are never empty. An empty `quote`, `escape` or `comment` turns
/// that feature off.
#[derive(Clone)]
pub struct CsvInput {
    pub header: FileHeaderInfo,
    pub field_delimiter: String,
    pub record_delimiter: String,
    pub quote: String,
    pub escape: String,
    pub comment: String,
}

#[derive(Clone)]
pub enum OutputFormat {
    Csv(CsvOutput),
    Json { record_delimiter: String },
}

#[derive(Clone)]
pub struct CsvOutput {
    pub field_delimiter: String,
    pub record_delimiter: String,
    pub quote: String,
    pub escape: String,
    pub always_quotes: bool,
}

impl Default for CsvInput {
    fn default() -> Self {
        let CsvOutput { field_delimiter, record_delimiter, quote, escape, .. } = CsvOutput::default();
        Self {
            header: FileHeaderInfo::None,
            field_delimiter,
            record_delimiter,
            quote,
            escape,
            comment: "#".into(),
        }
    }
}

impl Default for CsvOutput {
    fn default() -> Self {
        let [field_delimiter, record_delimiter, quote, escape] = [",", "\n", "\"", "\""].map(String::from);
        Self { field_delimiter, record_delimiter, quote, escape, always_quotes: false }
    }
}
