//! Converts to text the Parquet values that SQL has no type for.

use super::error::malformed;
use crate::select::limits::MAX_RECORD_BYTES;
use crate::select::scratch::Scratch;
use crate::select::value::{Timestamp, Value};
use crate::select::{Code, Result};

const SECONDS_PER_DAY: i64 = 86_400;
const NANOS_PER_SECOND: i64 = 1_000_000_000;
/// The days in 400 years, after which the Gregorian calendar repeats.
const DAYS_PER_CYCLE: i64 = 146_097;

/// Every text that [`bytes()`] returns sorts between these two.
pub const HEX_TEXT_BOUNDS: [Value<'static>; 2] = [Value::Text("\\x"), Value::Text("\\xg")];

/// Prints bytes in hexadecimal after `\x`, as PostgreSQL does.
#[inline(never)]
pub fn bytes<'a>(stored: &[u8], scratch: &'a Scratch) -> Result<Value<'a>> {
    if stored.len() >= MAX_RECORD_BYTES / 2 {
        return Err(Code::OverMaxRecordSize.because("A binary value has more than 1 MiB in hexadecimal"));
    }
    scratch.store(&format!("\\x{}", hex::encode(stored))).map(Value::Text)
}

#[inline(never)]
pub fn uuid<'a>(stored: &[u8], scratch: &'a Scratch) -> Result<Value<'a>> {
    let stored: &[u8; 16] = stored.try_into().map_err(|_| malformed("a UUID does not have 16 bytes"))?;
    let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode(&stored[group]));
    scratch.store(&groups.join("-")).map(Value::Text)
}

/// Prints an interval as a JSON object of months, days and milliseconds, since a month has no fixed number of
/// days.
#[inline(never)]
pub fn interval<'a>(stored: &[u8], scratch: &'a Scratch) -> Result<Value<'a>> {
    let (&[months, days, millis], []) = stored.as_chunks() else {
        return Err(malformed("an interval does not have 12 bytes"));
    };
    let [months, days, millis] = [months, days, millis].map(u32::from_le_bytes);
    scratch.store(&format!(r#"{{"months":{months},"days":{days},"milliseconds":{millis}}}"#)).map(Value::Json)
}

/// Prints a time of day with 0, 3, 6 or 9 fractional digits, whichever is the fewest that it needs, so that
/// the texts sort as the times do.
#[inline(never)]
pub fn time(count: i64, per_second: i64, scratch: &Scratch) -> Result<Value<'_>> {
    // The range is inclusive because PostgreSQL and DuckDB allow the time 24:00:00.
    if !(0..=SECONDS_PER_DAY * per_second).contains(&count) {
        return Err(malformed("a time lies outside the day"));
    }
    let (seconds, nanos) = (count / per_second, count % per_second * (NANOS_PER_SECOND / per_second));
    let text = format!("{:02}:{:02}:{:02}.{nanos:09}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    scratch.store(text.trim_end_matches("000").trim_end_matches('.')).map(Value::Text)
}

/// A timestamp outside the years 1 to 9999.
#[cold]
pub fn out_of_range_timestamp(count: i64, per_second: i64, scratch: &Scratch) -> Result<Value<'_>> {
    let per_day = SECONDS_PER_DAY * per_second;
    let (day, nanos) =
        (count.div_euclid(per_day), count.rem_euclid(per_day) * (NANOS_PER_SECOND / per_second));
    with_long_year(Timestamp::from_day_and_nanos(day.rem_euclid(DAYS_PER_CYCLE), nanos), day, scratch)
}

/// A date outside the years 1 to 9999.
#[cold]
pub fn out_of_range_date(day: i32, scratch: &Scratch) -> Result<Value<'_>> {
    with_long_year(Timestamp::from_day(day.rem_euclid(DAYS_PER_CYCLE as i32)), day.into(), scratch)
}

/// Prints the date `day`, in days since 1970. `near` is the same date, moved by whole 400-year cycles into
/// the cycle that begins in 1970. The year gets a sign and at least six digits, which is the expanded form of
/// ISO 8601.
fn with_long_year(near: Option<Timestamp>, day: i64, scratch: &Scratch) -> Result<Value<'_>> {
    let near = near.expect("it is before the year 2370").to_string();
    let (year, rest) = near.split_at(4);
    let year = year.parse::<i64>().expect("it begins with its year") + 400 * day.div_euclid(DAYS_PER_CYCLE);
    scratch.store(&format!("{year:+07}{rest}")).map(Value::Text)
}
