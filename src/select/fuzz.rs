//! Runs queries over an object in memory, for the tests and for fuzzing our parsers.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::session::{QueryIo, Session};
use super::{
    Compression, CsvInput, Error, FileHeaderInfo, InputFormat, OutputFormat, Request, Result, execute,
};

const MAX_MEMORY: usize = 64 << 20;
const MAX_OUTPUT: usize = 8 << 20;

struct InMemoryIo {
    object: Vec<u8>,
    read_size: usize,
    output: Arc<Mutex<Vec<u8>>>,
    reserved: Mutex<usize>,
}

impl QueryIo for InMemoryIo {
    fn read(&self, range: Range<u64>, mut buffer: Vec<u8>) -> Result<Vec<u8>> {
        assert!(!range.is_empty());
        buffer.extend(self.object[range.start as usize..range.end as usize].iter().take(self.read_size));
        Ok(buffer)
    }

    fn request_memory(&self, bytes: usize) -> Result<()> {
        let mut reserved = self.reserved.lock().unwrap();
        *reserved += bytes;
        if *reserved > MAX_MEMORY { Err(Error::cancelled()) } else { Ok(()) }
    }

    fn send(&self, records: Vec<u8>) -> Result<()> {
        let mut output = self.output.lock().unwrap();
        output.extend(records);
        if output.len() > MAX_OUTPUT { Err(Error::cancelled()) } else { Ok(()) }
    }
}

/// A request for an uncompressed object, with JSON as its output.
pub(super) fn json_request(expression: &str, format: InputFormat) -> Request {
    let output = OutputFormat::Json { record_delimiter: "\n".into() };
    Request {
        expression: expression.into(),
        input: format,
        compression: Compression::None,
        output,
        scan_range: None,
    }
}

/// Runs a query and returns its output. Each read of the object returns at most `read_size` bytes.
pub(super) fn run_in_memory(request: &Request, object: &[u8], read_size: usize) -> Result<String> {
    let output = Arc::default();
    let io =
        InMemoryIo { object: object.into(), read_size, output: Arc::clone(&output), reserved: Mutex::new(0) };
    execute::run(request, &Session::new(io, object.len() as u64))?;
    Ok(String::from_utf8(std::mem::take(&mut output.lock().unwrap())).expect("the output is UTF-8"))
}

/// Runs a query, asserts that each record of its output is valid JSON, and returns whether the query
/// succeeded.
fn check(request: &Request, object: &[u8]) -> bool {
    let output = run_in_memory(request, object, usize::MAX);
    for line in output.iter().flat_map(|output| output.lines()) {
        serde_json::from_str::<serde::de::IgnoredAny>(line).expect("each record is JSON");
    }
    output.is_ok()
}

/// A fuzz target. The first line of `bytes` is a statement, and the rest is an object, which is read both as
/// CSV and as JSON. Returns whether any of those queries succeeded.
pub fn query(bytes: &[u8]) -> bool {
    let (sql, object) = bytes.split_at(memchr::memchr(b'\n', bytes).unwrap_or(bytes.len()));
    let csv = CsvInput { header: FileHeaderInfo::Use, ..CsvInput::default() };
    let [field_delimiter, record_delimiter, quote, escape] = ["é", "||", "'", "\\"].map(String::from);
    let unusual = CsvInput { field_delimiter, record_delimiter, quote, escape, ..CsvInput::default() };
    let formats =
        [InputFormat::Csv(csv), InputFormat::Csv(unusual), InputFormat::JsonLines, InputFormat::JsonDocument];
    formats.map(|format| check(&json_request(&String::from_utf8_lossy(sql), format), object)).contains(&true)
}

/// A fuzz target that reads `bytes` as a Parquet file. Returns whether that succeeded.
pub fn parquet(bytes: &[u8]) -> bool {
    check(&json_request("SELECT * FROM S3Object LIMIT 5000", InputFormat::Parquet), bytes)
}
