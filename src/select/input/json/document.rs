//! Reads JSON of the type DOCUMENT, whose values may span lines and be far larger than the records within
//! them.

use std::cell::Cell;
use std::io::{self, BufReader, Read};

use super::from_path::{OnRecord, PathWalker};
use crate::select::error::{not_utf8, record_too_long};
use crate::select::input::window::Window;
use crate::select::limits::MAX_RECORD_BYTES;
use crate::select::sql::PathStep;
use crate::select::{Error, Result, lazy_json};

/// The size of the parser's buffer. A record can exceed the size limit by this much before reading it fails.
const READ_AHEAD: usize = 4096;

/// Feeds the parser, and fails once a single value has exceeded the limit on a record's size. The parser
/// would otherwise buffer a value of any size.
struct LimitedReader<'a> {
    window: Window,
    bytes_in_value: &'a Cell<usize>,
}

impl Read for LimitedReader<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.bytes_in_value.get() > MAX_RECORD_BYTES + READ_AHEAD {
            return Err(io::Error::other(too_long()));
        } else if self.window.rest().is_empty() {
            self.window.fill().map_err(io::Error::other)?;
        }
        let count = self.window.rest().read(into)?;
        self.window.consume(count);
        self.bytes_in_value.update(|bytes| bytes + count);
        Ok(count)
    }
}

fn too_long() -> Error {
    record_too_long().context(
        "or a single string is; a path in FROM such as S3Object[*][*] can reach the records inside a list",
    )
}

pub fn scan(window: Window, steps: &[PathStep], on_record: OnRecord<'_>) -> Result<()> {
    let bytes_in_value = Cell::new(0);
    let parser = serde_json::Deserializer::from_reader(BufReader::with_capacity(
        READ_AHEAD,
        LimitedReader { window, bytes_in_value: &bytes_in_value },
    ));
    let convert_error = |error: serde_json::Error| match error.is_io() {
        true => io::Error::from(error).downcast().expect("only our own errors are put in"),
        false if error.to_string().starts_with("invalid unicode code point") => not_utf8(),
        false => lazy_json::malformed(error),
    };
    let mut on_record = |text: Option<&str>| {
        if text.is_some_and(|text| text.len() > MAX_RECORD_BYTES) { Err(too_long()) } else { on_record(text) }
    };
    PathWalker::new(&mut on_record, &|| bytes_in_value.set(0)).walk_all(parser, steps, convert_error)
}
