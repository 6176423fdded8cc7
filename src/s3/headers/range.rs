//! The `Range` header of a GET or HEAD.

use std::ops::Range;

use crate::s3::error::{Code, S3Error};

/// Returns the bytes that the header selects of an object of `size` bytes. Fails with 416 if they lie outside
/// it.
///
/// Returns `None` for a header that S3 ignores: one that is malformed, has several ranges, or asks for the
/// last bytes of an empty object, as Parquet readers do.
pub fn resolve(header: &[u8], size: u64) -> Result<Option<Range<u64>>, S3Error> {
    let Some(range) = parse(header, size) else { return Ok(None) };
    if range.start >= range.end {
        return Err(Code::InvalidRange
            .because("The range lies outside the object.")
            .with("RangeRequested", String::from_utf8_lossy(header))
            .with("ActualObjectSize", size.to_string())
            .with_header("Content-Range", format!("bytes */{size}")));
    }
    Ok(Some(range))
}

fn parse(header: &[u8], size: u64) -> Option<Range<u64>> {
    let (unit, range) = str::from_utf8(header).ok()?.split_once('=')?;
    let (first, last) = range.trim().split_once('-').filter(|_| unit.eq_ignore_ascii_case("bytes"))?;
    // A number that overflows is past the end of any object.
    let number = |digits: &str| {
        (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match (first, last) {
        ("", suffix) => {
            let suffix = number(suffix)?;
            (size > 0 || suffix == 0).then(|| size.saturating_sub(suffix)..size)
        }
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then_some(first..last.saturating_add(1).min(size))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_cut_to_the_object_ignored_or_refused() {
        let of_ten = |header: &str| resolve(header.as_bytes(), 10).map_err(|error| error.code());
        for (header, range) in [
            ("0-0", 0..1),
            ("3-", 3..10),
            ("-3", 7..10),
            ("-30", 0..10),
            ("9-99999999999999999999999", 9..10),
        ] {
            assert_eq!(of_ten(&format!("bytes={header}")), Ok(Some(range)), "{header}");
        }
        for ignored in ["bytes=5-2", "bytes=0-1,3-4", "bytes=-", "bytes=+1-2", "lines=0-1", "bytes"] {
            assert_eq!(of_ten(ignored), Ok(None), "{ignored}");
        }
        for refused in ["bytes=10-", "bytes=-0", "bytes=10-20", "bytes=99999999999999999999999-"] {
            assert_eq!(of_ten(refused), Err(Code::InvalidRange), "{refused}");
        }
    }
}
