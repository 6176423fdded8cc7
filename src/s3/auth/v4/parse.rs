//! What a request says about its Signature Version 4, in a header or in its query, before any of it is verified.

use std::borrow::Cow;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use smallvec::SmallVec;

use crate::http::{Request, date, split, split_once};
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::uri::target::Query;

pub const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const MAX_SKEW_SECONDS: i64 = 15 * 60;
const MAX_EXPIRY_SECONDS: i32 = 7 * 24 * 60 * 60;
const MAX_CREDENTIAL_BYTES: usize = 512;

pub struct ParsedSignature<'a> {
    /// The access key and the scope.
    pub credential: &'a str,
    pub access_key: &'a str,
    /// `date/region/s3/aws4_request`
    pub scope: &'a str,
    pub time: Cow<'a, str>,
    /// The same, in seconds since 1970.
    pub signed_at: i64,
    /// In ascending order.
    pub signed_headers: SmallVec<[&'a str; 8]>,
    pub signature: &'a str,
    pub presigned: bool,
}

impl<'a> ParsedSignature<'a> {
    /// `now` is in seconds since 1970.
    pub fn parse(request: &'a Request, query: &'a Query, now: i64) -> Result<Option<Self>, S3Error> {
        let in_query = query.has("X-Amz-Algorithm") || query.has("X-Amz-Signature");
        match (request.header("authorization"), in_query) {
            (Some(_), true) => Err(Code::InvalidArgument
                .because("A request is signed in its header or in its query, not in both.")),
            (Some(header), false) => Self::from_header(request, header, now).map(Some),
            (None, true) => Self::from_query(query, now).map(Some),
            (None, false) => Ok(None),
        }
    }

    pub fn signs(&self, header: &str) -> bool {
        self.signed_headers.binary_search(&header).is_ok()
    }

    fn from_header(request: &'a Request, header: &'a [u8], now: i64) -> Result<Self, S3Error> {
        let malformed = |cause: &str| {
            Code::AuthorizationHeaderMalformed
                .because(format!("The Authorization header is malformed: {cause}."))
        };
        let header = str::from_utf8(header).map_err(|_| malformed("it is not text"))?;
        let (algorithm, fields) = split_once(header, b' ').unwrap_or((header, ""));
        check_algorithm(algorithm, || {
            Code::InvalidArgument.because(format!("The Authorization header must begin with {ALGORITHM}."))
        })?;
        let mut found = [("Credential=", None), ("SignedHeaders=", None), ("Signature=", None)];
        for field in split(fields, b',').map(str::trim_ascii) {
            found.iter_mut().for_each(|(name, value)| *value = value.or_else(|| field.strip_prefix(*name)));
        }
        let [credential, signed_headers, signature] = found.map(|(name, value)| {
            value.ok_or_else(|| malformed(&format!("it has no {}", name.trim_end_matches('='))))
        });
        let (credential, signed_headers, signature) = (credential?, signed_headers?, signature?);

        let time = request.header("x-amz-date").or_else(|| request.header("date")).and_then(header_time);
        let (time, seconds) = time.ok_or_else(|| {
            Code::AccessDenied.because("The request needs a valid x-amz-date or Date header.")
        })?;
        check_skew(seconds, now)?;
        Self::new(credential, (time, seconds), signed_headers, signature, false).map_err(malformed)
    }

    fn from_query(query: &'a Query, now: i64) -> Result<Self, S3Error> {
        let malformed = |cause: &str| {
            Code::AuthorizationQueryParametersError
                .because(format!("The presigned URL is malformed: {cause}."))
        };
        let field = |name: &str| query.get(name).ok_or_else(|| malformed(&format!("it has no {name}")));
        check_algorithm(field("X-Amz-Algorithm")?, || {
            malformed(&format!("X-Amz-Algorithm must be {ALGORITHM}"))
        })?;
        let time = field("X-Amz-Date")?;
        let seconds =
            parse_time(time).ok_or_else(|| malformed("X-Amz-Date must look like 20200810T214600Z"))?;
        let parsed = Self::new(
            field("X-Amz-Credential")?,
            (time.into(), seconds),
            field("X-Amz-SignedHeaders")?,
            field("X-Amz-Signature")?,
            true,
        );
        let parsed = parsed.map_err(malformed)?;
        let expires =
            field("X-Amz-Expires")?.parse().ok().filter(|&expires: &i32| expires <= MAX_EXPIRY_SECONDS);
        let expires = seconds
            + i64::from(expires.ok_or_else(|| malformed("X-Amz-Expires must be at most 604800 seconds"))?);

        match now {
            _ if now > expires => Err(expired_error(expires, now)),
            _ if now < seconds - MAX_SKEW_SECONDS => {
                Err(Code::AccessDenied.because("Request is not valid yet.").with("ServerTime", iso_time(now)))
            }
            _ => Ok(parsed),
        }
    }

    fn new(
        credential: &'a str,
        (time, signed_at): (Cow<'a, str>, i64),
        signed_headers: &'a str,
        signature: &'a str,
        presigned: bool,
    ) -> Result<Self, &'static str> {
        let (access_key, scope) = split_credential(credential, &time)?;
        // Repeats would let a short head make a huge canonical request.
        let signed_headers: SmallVec<_> = split(signed_headers, b';').collect();
        if !signed_headers.is_sorted_by(|a, b| a < b) {
            return Err("the signed headers must be in order, each once");
        }
        Ok(Self { credential, access_key, scope, time, signed_at, signed_headers, signature, presigned })
    }
}

/// Into the access key and the scope.
pub fn split_credential<'a>(credential: &'a str, time: &str) -> Result<(&'a str, &'a str), &'static str> {
    let slash = memchr::memrchr_iter(b'/', credential.as_bytes())
        .nth(3)
        .filter(|_| credential.len() <= MAX_CREDENTIAL_BYTES);
    let slash = slash.ok_or("the credential must be KEY/DATE/REGION/s3/aws4_request")?;
    let (access_key, scope) = (&credential[..slash], &credential[slash + 1..]);
    if !scope.ends_with("/s3/aws4_request") {
        return Err("the credential must end with /s3/aws4_request");
    }
    if split(scope, b'/').next() != time.get(..8) {
        return Err("the credential's date is not the request's");
    }
    Ok((access_key, scope))
}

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

fn check_algorithm(algorithm: &str, unknown: impl FnOnce() -> S3Error) -> Result<(), S3Error> {
    match algorithm {
        ALGORITHM => Ok(()),
        "AWS4-ECDSA-P256-SHA256" => Err(not_implemented("Signature Version 4A")),
        _ => Err(unknown()),
    }
}

/// The time as version 4 signs it, and in seconds. A header may give it as ISO 8601 or HTTP spells it.
pub fn header_time(header: &[u8]) -> Option<(Cow<'_, str>, i64)> {
    let text = str::from_utf8(header).ok()?;
    if let Some(seconds) = parse_time(text) {
        return Some((text.into(), seconds));
    }
    let seconds = date::parse(header).or_else(|| Some(text.parse::<Timestamp>().ok()?.as_second()))?;
    Some((Timestamp::from_second(seconds).ok()?.strftime("%Y%m%dT%H%M%SZ").to_string().into(), seconds))
}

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

fn iso_time(seconds: i64) -> String {
    Timestamp::from_second(seconds).map(|time| time.to_string()).unwrap_or_default()
}
