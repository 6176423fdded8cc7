//! Parses the time at which a request was signed, and checks it against the node's clock.

use std::borrow::Cow;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::http::date;
use crate::s3::error::{Code, S3Error};

/// How far a request's time may differ from the node's.
pub const MAX_SKEW_SECONDS: i64 = 15 * 60;

/// Fails if the request's time is too far from `now`. Both are in seconds since 1970.
pub fn check_skew(seconds: i64, now: i64) -> Result<(), S3Error> {
    if (now - seconds).abs() > MAX_SKEW_SECONDS {
        return Err(Code::RequestTimeTooSkewed
            .because("The request's time is more than 15 minutes from the node's.")
            .with("RequestTime", iso_time(seconds))
            .with("ServerTime", iso_time(now)));
    }
    Ok(())
}

pub fn expired_error(expires: i64, now: i64) -> S3Error {
    Code::AccessDenied
        .because("Request has expired.")
        .with("Expires", iso_time(expires))
        .with("ServerTime", iso_time(now))
}

/// Parses `x-amz-date` or `Date`, which may be in ISO 8601 or in HTTP's format. Returns the time as Version 4
/// signs it (`20200810T214600Z`), and in seconds since 1970.
pub fn header_time(header: &[u8]) -> Option<(Cow<'_, str>, i64)> {
    let text = str::from_utf8(header).ok()?;
    if let Some(seconds) = parse_time(text) {
        return Some((text.into(), seconds));
    }
    let seconds = date::parse(header).or_else(|| Some(text.parse::<Timestamp>().ok()?.as_second()))?;
    Some((Timestamp::from_second(seconds).ok()?.strftime("%Y%m%dT%H%M%SZ").to_string().into(), seconds))
}

/// Parses a time such as `20200810T214600Z` into seconds since 1970.
pub fn parse_time(text: &str) -> Option<i64> {
    let text: &[u8; 16] =
        text.as_bytes().try_into().ok().filter(|text: &&[u8; 16]| text[8] == b'T' && text[15] == b'Z')?;
    let digit = |at: usize| text[at].is_ascii_digit().then(|| (text[at] - b'0') as i8);
    let pair = |at: usize| Some(digit(at)? * 10 + digit(at + 1)?);
    let time = DateTime::new(
        i16::from(pair(0)?) * 100 + i16::from(pair(2)?),
        pair(4)?,
        pair(6)?,
        pair(9)?,
        pair(11)?,
        pair(13)?,
        0,
    )
    .ok()?;
    Some(Offset::UTC.to_timestamp(time).ok()?.as_second())
}

pub fn iso_time(seconds: i64) -> String {
    Timestamp::from_second(seconds).map(|time| time.to_string()).unwrap_or_default()
}
