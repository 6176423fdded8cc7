//! How S3 writes ETags, times, upload ids and continuation tokens as text.

use jiff::Timestamp;
use jiff::tz::Offset;

use crate::runtime::clock::UnixMillis;
use crate::schema::{DataId, ETag};

/// Begins every continuation token. Neither base64 nor a bucket's name can contain `~`, so the prefix is
/// unambiguous, and a URL doesn't need to escape it.
const TOKEN_PREFIX: &str = "after~";

/// Encodes bytes as lower-case hexadecimal, without allocating. `DIGITS` must be twice the number of bytes.
pub fn hex<const DIGITS: usize>(bytes: &[u8]) -> [u8; DIGITS] {
    let mut digits = [0; DIGITS];
    hex::encode_to_slice(bytes, &mut digits).expect("there are two digits for each byte");
    digits
}

pub fn parse_hex<const BYTES: usize>(digits: &[u8]) -> Option<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    // The length is checked first because the decoder would also accept a leading `0x`.
    (digits.len() == 2 * BYTES && hex::decode_to_slice(digits, &mut bytes).is_ok()).then_some(bytes)
}

/// Appends an ETag without quotes: the MD5 in hexadecimal and, for a multipart object, `-` and the number of
/// parts.
pub fn write_etag(etag: ETag, into: &mut Vec<u8>) {
    into.extend_from_slice(&hex::<32>(&etag.md5));
    if etag.parts > 0 {
        into.push(b'-');
        into.extend_from_slice(itoa::Buffer::new().format(etag.parts).as_bytes());
    }
}

/// Parses an ETag, with or without quotes.
pub fn parse_etag(text: &[u8]) -> Option<ETag> {
    let text = text.strip_prefix(b"\"").and_then(|text| text.strip_suffix(b"\"")).unwrap_or(text);
    let (md5, suffix) = text.split_at_checked(32)?;
    let parts = match suffix {
        [] => 0,
        [b'-', count @ ..] => {
            u16::try_from(crate::http::parse_decimal(count)?).ok().filter(|&parts| parts > 0)?
        }
        _ => return None,
    };
    Some(ETag { md5: parse_hex(md5)?, parts })
}

/// Appends a time in ISO 8601. It is cut to whole seconds, so that a listing and `Last-Modified` give the
/// same time.
pub fn write_time(time: UnixMillis, into: &mut Vec<u8>) {
    let time =
        Offset::UTC.to_datetime(Timestamp::from_second(time.seconds()).unwrap_or(Timestamp::UNIX_EPOCH));
    let (century, year) = ((time.year() / 100) as i8, (time.year() % 100) as i8);
    let mut text = *b"0000-00-00T00:00:00.000Z";
    let fields = [century, year, time.month(), time.day(), time.hour(), time.minute(), time.second()];
    for (at, field) in [0, 2, 5, 8, 11, 14, 17].into_iter().zip(fields) {
        text[at] += field as u8 / 10;
        text[at + 1] += field as u8 % 10;
    }
    into.extend_from_slice(&text);
}

/// Formats a time in ISO 8601, with its milliseconds unless they are zero.
pub fn exact_time(time: UnixMillis) -> String {
    let time = Timestamp::from_millisecond(time.0 as i64).unwrap_or(Timestamp::MAX);
    if time.subsec_millisecond() == 0 { time.to_string() } else { format!("{time:.3}") }
}

pub fn upload_id(id: DataId) -> String {
    hex::encode(id.to_bytes())
}

/// Builds the token for the position where a listing continues. Without the prefix, a token could be all
/// digits. minio-js parses such XML text as a number, and might send back a different token.
pub fn continuation_token(position: &str) -> String {
    [TOKEN_PREFIX, position].concat()
}

/// Returns the position in a token. It also accepts the tokens of the first release, which have no prefix.
pub fn parse_continuation_token(token: &str) -> &str {
    token.strip_prefix(TOKEN_PREFIX).unwrap_or(token)
}

pub fn parse_upload_id(text: &str) -> Option<DataId> {
    parse_hex(text.as_bytes()).map(DataId::from_bytes)
}

/// Formats an ETag in quotes, as `If-Match` takes it.
pub fn quoted_etag(etag: ETag) -> String {
    let mut text = Vec::new();
    write_etag(etag, &mut text);
    format!("\"{}\"", String::from_utf8_lossy(&text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_written_in_whole_seconds() {
        let mut text = Vec::new();
        write_time(UnixMillis(1_597_095_967_890), &mut text);
        assert_eq!(text, b"2020-08-10T21:46:07.000Z");
    }
}
