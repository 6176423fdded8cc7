//! HTTP's dates, such as `Sun, 06 Nov 1994 08:49:37 GMT`.

use std::cell::RefCell;

use jiff::Timestamp;
use jiff::fmt::rfc2822::{DateTimeParser, DateTimePrinter};
use jiff::tz::Offset;

/// Parses a date into Unix seconds. It accepts the three forms that RFC 9110 requires of a recipient, and the
/// time zones of RFC 2822.
pub fn parse(text: &[u8]) -> Option<i64> {
    parse_standard(text).or_else(|| parse_obsolete(str::from_utf8(text).ok()?, Timestamp::now().as_second()))
}

fn parse_standard(text: &[u8]) -> Option<i64> {
    DateTimeParser::new().relaxed_weekday(true).parse_timestamp(text).ok().map(Timestamp::as_second)
}

/// Parses `Sunday, 06-Nov-94 08:49:37 GMT` (RFC 850) or `Sun Nov  6 08:49:37 1994` (C's `asctime`).
fn parse_obsolete(text: &str, now: i64) -> Option<i64> {
    let standard = match Vec::from_iter(text.split_ascii_whitespace().take(6))[..] {
        [_weekday, month, day, time, year] => format!("{day} {month} {year} {time} GMT"),
        [_weekday, date, time, zone] => {
            let (day_and_month, year) = date.rsplit_once('-')?;
            let year =
                if year.len() == 2 { full_year(year.parse().ok()?, now)? } else { year.parse().ok()? };
            format!("{} {year} {time} {zone}", day_and_month.replace('-', " "))
        }
        _ => return None,
    };
    parse_standard(standard.as_bytes())
}

/// The latest year that ends in these two digits and is at most 50 years ahead.
fn full_year(digits: u8, now: i64) -> Option<i16> {
    let latest = Offset::UTC.to_datetime(Timestamp::from_second(now).ok()?).year() + 50;
    Some(latest - (latest - i16::from(digits)).rem_euclid(100))
}

pub fn write(seconds: i64, into: &mut Vec<u8>) {
    let time = Timestamp::from_second(seconds).unwrap_or(Timestamp::UNIX_EPOCH);
    DateTimePrinter::new().print_timestamp_rfc9110(&time, into).expect("a time after 1970 can be printed");
}

/// Keeps the text of the most recent date, so that a core formats the `Date` header once a second.
#[derive(Default)]
pub(super) struct DateCache(RefCell<(i64, Vec<u8>)>);

impl DateCache {
    pub fn write(&self, seconds: i64, into: &mut Vec<u8>) {
        let (cached, text) = &mut *self.0.borrow_mut();
        if std::mem::replace(cached, seconds) != seconds || text.is_empty() {
            text.clear();
            write(seconds, text);
        }
        into.extend_from_slice(text);
    }
}

#[test]
fn obsolete_forms_give_the_same_time_and_a_short_year_is_at_most_50_years_ahead() {
    let in_2026 = |text| parse_obsolete(text, 1_798_000_000);
    for (obsolete, standard) in [
        ("Sunday, 06-Nov-94 08:49:37 GMT", "Sun, 06 Nov 1994 08:49:37 GMT"),
        ("Sun, 06-Nov-1994 08:49:37 GMT", "Sun, 06 Nov 1994 08:49:37 GMT"),
        ("Sun Nov  6 08:49:37 1994", "Sun, 06 Nov 1994 08:49:37 GMT"),
        ("Friday, 06-Nov-76 08:49:37 GMT", "Fri, 06 Nov 2076 08:49:37 GMT"),
        ("Sunday, 06-Nov-77 08:49:37 GMT", "Sun, 06 Nov 1977 08:49:37 GMT"),
    ] {
        assert_eq!(in_2026(obsolete), Some(parse_standard(standard.as_bytes()).unwrap()), "{obsolete}");
    }
    for text in ["", "yesterday", "Sunday, 31-Nov-94 08:49:37 GMT", "a b c d e", "a b-c d e"] {
        assert_eq!(in_2026(text), None, "{text}");
    }
}
