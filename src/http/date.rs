//! HTTP's dates, such as `Sun, 06 Nov 1994 08:49:37 GMT`.

use std::cell::RefCell;

use jiff::Timestamp;
use jiff::fmt::rfc2822::{DateTimeParser, DateTimePrinter};

pub fn parse(text: &[u8]) -> Option<i64> {
    DateTimeParser::new().relaxed_weekday(true).parse_timestamp(text).ok().map(Timestamp::as_second)
}

pub fn write(seconds: i64, into: &mut Vec<u8>) {
    let time = Timestamp::from_second(seconds).unwrap_or(Timestamp::UNIX_EPOCH);
    DateTimePrinter::new().print_timestamp_rfc9110(&time, into).expect("a time after 1970 can be printed");
}

/// The text of the second last asked for.
#[derive(Default)]
pub(super) struct Cached(RefCell<(i64, Vec<u8>)>);

impl Cached {
    pub fn write(&self, seconds: i64, into: &mut Vec<u8>) {
        let (cached, text) = &mut *self.0.borrow_mut();
        if std::mem::replace(cached, seconds) != seconds || text.is_empty() {
            text.clear();
            write(seconds, text);
        }
        into.extend_from_slice(text);
    }
}
