//! JSON whose values may span lines, and be far larger than the records within them.

use std::cell::Cell;
use std::io::{self, BufReader, Read};

use super::from_path::{Follower, Take};
use crate::select::error::{not_utf8, record_too_long};
use crate::select::input::window::Window;
use crate::select::limits::LONGEST_RECORD;
use crate::select::sql::Step;
use crate::select::{Error, Result, lazy_json};

/// The parser reads this far ahead, by which a record may exceed the limit before it is stopped.
const READ_AHEAD: usize = 4096;

/// Ends a value that would otherwise take any amount of memory.
struct Metered<'a> {
    window: Window,
    since_value: &'a Cell<usize>,
}

impl Read for Metered<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.since_value.get() > LONGEST_RECORD + READ_AHEAD {
            return Err(io::Error::other(too_long()));
        } else if self.window.rest().is_empty() {
            self.window.fill().map_err(io::Error::other)?;
        }
        let count = self.window.rest().read(into)?;
        self.window.consume(count);
        self.since_value.update(|bytes| bytes + count);
        Ok(count)
    }
}

fn too_long() -> Error {
    record_too_long().within(
        "or a single string is; a path in FROM such as S3Object[*][*] can reach the records inside a list",
    )
}

pub fn scan(window: Window, steps: &[Step], take: Take<'_>) -> Result<()> {
    let since_value = Cell::new(0);
    let parser = serde_json::Deserializer::from_reader(BufReader::with_capacity(
        READ_AHEAD,
        Metered { window, since_value: &since_value },
    ));
    let explain = |error: serde_json::Error| match error.is_io() {
        true => io::Error::from(error).downcast().expect("only our own errors are put in"),
        false if error.to_string().starts_with("invalid unicode code point") => not_utf8(),
        false => lazy_json::malformed(error),
    };
    let mut take = |text: Option<&str>| {
        if text.is_some_and(|text| text.len() > LONGEST_RECORD) { Err(too_long()) } else { take(text) }
    };
    Follower::new(&mut take, &|| since_value.set(0)).follow_all(parser, steps, explain)
}
