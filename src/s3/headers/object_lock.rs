//! Object Lock in headers: a version's retention and legal hold.

use jiff::Timestamp;

use super::replication;
use crate::catalog::{Bucket, LockMode, Retention};
use crate::http::{Request, Response};
use crate::runtime::clock::{self, UnixMillis};
use crate::s3::encoding;
use crate::s3::error::{Code, S3Error, invalid_argument};
use crate::schema::VersionLock;

const MODE: &str = "x-amz-object-lock-mode";
const RETAIN_UNTIL: &str = "x-amz-object-lock-retain-until-date";
const LEGAL_HOLD: &str = "x-amz-object-lock-legal-hold";

pub fn parse_mode(text: &[u8]) -> Option<LockMode> {
    [LockMode::Governance, LockMode::Compliance].into_iter().find(|&mode| mode.name().as_bytes() == text)
}

pub fn parse_legal_hold(text: &[u8]) -> Option<bool> {
    [true, false].into_iter().find(|&on| VersionLock::legal_hold_status(on).as_bytes() == text)
}

/// Parses the end of a retention. It must be in the future, except for a replica, whose retention may have
/// ended while it waited to be sent.
pub fn parse_retain_until(request: &Request, name: &str, text: &[u8]) -> Result<UnixMillis, S3Error> {
    // jiff accepts many more forms of ISO 8601 than S3, so the shape is checked first. jiff does require a
    // time zone, which is `Z` or an offset that ends in a digit.
    let time = str::from_utf8(text).ok().filter(|_| {
        matches!(
            (text.get(10), text.get(16), text.last()),
            (Some(b'T'), Some(b':'), Some(b'Z' | b'0'..=b'9'))
        )
    });
    let time = time.and_then(|text| text.parse::<Timestamp>().ok());
    let time = time.ok_or_else(|| {
        invalid_argument(name, text, "must look like 2020-08-10T21:46:00Z or 2020-08-10T18:46:00-03:00")
    })?;
    let time = u64::try_from(time.as_millisecond()).ok().map(UnixMillis);
    time.filter(|&time| time > clock::wall() || replication::has_replica_header(request))
        .ok_or_else(|| invalid_argument(name, text, "must be in the future"))
}

pub fn has_headers(request: &Request) -> bool {
    request.headers_with_prefix("x-amz-object-lock-").next().is_some()
}

pub fn from_headers(request: &Request) -> Result<VersionLock, S3Error> {
    if !has_headers(request) {
        return Ok(VersionLock::default());
    }
    let retention = match (request.header(MODE), request.header(RETAIN_UNTIL)) {
        (None, None) => None,
        (Some(mode), Some(until)) => Some(Retention {
            mode: parse_mode(mode)
                .ok_or_else(|| invalid_argument(MODE, mode, "must be GOVERNANCE or COMPLIANCE"))?,
            until: parse_retain_until(request, RETAIN_UNTIL, until)?,
        }),
        _ => return Err(Code::InvalidArgument.because(format!("{MODE} and {RETAIN_UNTIL} come together."))),
    };
    let hold = request.header(LEGAL_HOLD).map(|text| {
        parse_legal_hold(text).ok_or_else(|| invalid_argument(LEGAL_HOLD, text, "must be ON or OFF"))
    });
    Ok(VersionLock { retention, legal_hold: hold.transpose()? })
}

pub fn is_known_header(name: &str) -> bool {
    [MODE, RETAIN_UNTIL, LEGAL_HOLD].contains(&name)
}

/// Fails unless the bucket has Object Lock.
pub fn require_lock(bucket: &Bucket) -> Result<(), S3Error> {
    match bucket.settings.lock {
        Some(_) => Ok(()),
        None => Err(Code::InvalidRequest.because("The bucket does not have Object Lock.")),
    }
}

pub fn add_retention(response: Response, retention: Retention) -> Response {
    response.header(MODE, retention.mode.name()).header(RETAIN_UNTIL, encoding::exact_time(retention.until))
}

pub fn add_legal_hold(response: Response, on: bool) -> Response {
    response.header(LEGAL_HOLD, VersionLock::legal_hold_status(on))
}
