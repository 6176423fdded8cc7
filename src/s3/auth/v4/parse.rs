//! Parses a Signature Version 4 from a request's `Authorization` header or from its query.

use std::borrow::Cow;

use smallvec::SmallVec;

use crate::http::{Request, split, split_once};
use crate::s3::auth::time::{MAX_SKEW_SECONDS, check_skew, expired_error, header_time, iso_time, parse_time};
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::uri::Query;

pub const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const MAX_EXPIRY_SECONDS: i32 = 7 * 24 * 60 * 60;
const MAX_CREDENTIAL_BYTES: usize = 512;

/// A request's Version 4 signature and its parameters. The time has been checked, but nothing is verified
/// yet.
pub struct ParsedSignature<'a> {
    /// `access_key/scope`
    pub credential: &'a str,
    pub access_key: &'a str,
    /// `date/region/s3/aws4_request`
    pub scope: &'a str,
    /// When the request was signed, such as `20200810T214600Z`.
    pub time: Cow<'a, str>,
    /// `time`, in seconds since 1970.
    pub signed_at: i64,
    /// The names of the signed headers, in ascending order.
    pub signed_headers: SmallVec<[&'a str; 8]>,
    pub signature: &'a str,
    pub presigned: bool,
}

impl<'a> ParsedSignature<'a> {
    /// Returns `None` if the request has no signature. Fails if it has expired or its time is too far from
    /// `now`, which is in seconds since 1970.
    #[inline]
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

    #[inline]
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
        // If names could repeat, a short request could make the node build a huge canonical request.
        let signed_headers: SmallVec<_> = split(signed_headers, b';').collect();
        if !signed_headers.is_sorted_by(|a, b| a < b) {
            return Err("the signed headers must be in order, each once");
        }
        Ok(Self { credential, access_key, scope, time, signed_at, signed_headers, signature, presigned })
    }
}

/// Splits a credential into the access key and the scope, whose date must be that of `time`.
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

fn check_algorithm(algorithm: &str, unknown: impl FnOnce() -> S3Error) -> Result<(), S3Error> {
    match algorithm {
        ALGORITHM => Ok(()),
        "AWS4-ECDSA-P256-SHA256" => Err(not_implemented("Signature Version 4A")),
        _ => Err(unknown()),
    }
}
