//! Signature Version 2, in a header or in a presigned URL.
//!
//! Version 2 signs only part of the query. Penstock also requires it to cover every parameter that chooses
//! the operation or stands for a header, so that nobody can add such a parameter to someone else's request.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::signature::{signature_mismatch, unsigned_header};
use super::time::{check_skew, expired_error, header_time};
use crate::digest::{equal_in_constant_time, hmac_sha1};
use crate::http::Request;
use crate::s3::error::{Code, S3Error};
use crate::s3::uri::parameters::{VERSION_2_PARAMETERS, asks_for_metadata, is_subresource};
use crate::s3::uri::{Query, Target};

/// A request's Version 2 signature, parsed but not yet verified.
pub struct ParsedSignature<'a> {
    pub access_key: &'a str,
    signature: &'a str,
    /// The time's line in the string to sign: `Date`, `Expires`, or nothing if the request has `x-amz-date`.
    time: &'a [u8],
}

/// Whether `signature` is the HMAC-SHA1 of `text`, in base64.
pub fn hmac_matches(secret: &[u8], text: &[u8], signature: &str) -> bool {
    // If a URL left a `+` of the base64 unescaped, the query's parser has turned it into a space.
    let given = BASE64_STANDARD.decode(signature.replace(' ', "+")).unwrap_or_default();
    equal_in_constant_time(&hmac_sha1(secret, text), &given)
}

fn name_of(parameter: &str) -> &str {
    parameter.split_once('=').map_or(parameter, |(name, _)| name)
}

/// Builds the end of the string to sign: the subresources and the `response-*` parameters.
fn signed_query(query: &Query) -> Result<String, S3Error> {
    let is_signed =
        |name: &str| (is_subresource(name) && name != "list-type") || name.starts_with("response-");
    let mut text = String::new();
    for (name, value) in query.iter().filter(|(name, _)| is_signed(name)) {
        // Parameters are signed in decoded form, so `a=1%26b=2` would have the same signature as `a=1&b=2`.
        if name.contains(['&', '=']) || value.split('&').skip(1).map(name_of).any(is_signed) {
            return Err(Code::AccessDenied.because(format!(
                "The parameter {name:.100} reads as several in Signature Version 2; use Version 4."
            )));
        }
        let separator = if text.is_empty() { "?" } else { "&" };
        text.extend([separator, name, if value.is_empty() { "" } else { "=" }, value]);
    }
    Ok(text)
}

impl<'a> ParsedSignature<'a> {
    /// Returns `None` if the request has no Version 2 signature. `now` is in seconds since 1970.
    pub fn parse(request: &'a Request, query: &'a Query, now: i64) -> Result<Option<Self>, S3Error> {
        let header = request.header("authorization");
        match (header.and_then(|header| header.strip_prefix(b"AWS ")), query.has(VERSION_2_PARAMETERS[0])) {
            (_, true) if header.is_some() || query.has("X-Amz-Signature") => {
                Err(Code::InvalidArgument.because("A request can have only one signature."))
            }
            (_, true) => Self::from_query(query, now).map(Some),
            (Some(credentials), false) => Self::from_header(request, credentials, now).map(Some),
            (None, false) => Ok(None),
        }
    }

    fn from_header(request: &'a Request, credentials: &'a [u8], now: i64) -> Result<Self, S3Error> {
        let (access_key, signature) = str::from_utf8(credentials)
            .ok()
            .and_then(|text| text.trim().rsplit_once(':'))
            .ok_or_else(|| {
                Code::InvalidArgument.because("The Authorization header must be AWS ACCESS_KEY:SIGNATURE.")
            })?;
        let (amz_date, date) = (request.header("x-amz-date"), request.header("date"));
        let seconds = amz_date
            .or(date)
            .and_then(header_time)
            .map(|(_, seconds)| seconds)
            .filter(|&seconds| seconds >= 0);
        let seconds = seconds.ok_or_else(|| {
            Code::AccessDenied.because("The request needs a valid x-amz-date or Date header.")
        })?;
        check_skew(seconds, now)?;
        Ok(Self { access_key, signature, time: date.filter(|_| amz_date.is_none()).unwrap_or_default() })
    }

    fn from_query(query: &'a Query, now: i64) -> Result<Self, S3Error> {
        let [Some(access_key), Some(expires), Some(signature)] =
            VERSION_2_PARAMETERS.map(|name| query.get(name))
        else {
            return Err(
                Code::AccessDenied.because("A presigned URL needs AWSAccessKeyId, Expires and Signature.")
            );
        };
        match expires.parse() {
            Ok(seconds) if now > seconds => Err(expired_error(seconds, now)),
            Ok(_) => Ok(Self { access_key, signature, time: expires.as_bytes() }),
            Err(_) => Err(Code::AccessDenied.because("Expires must be a time in seconds since 1970.")),
        }
    }

    pub fn verify(&self, secret: &[u8], request: &Request, target: &Target) -> Result<(), S3Error> {
        // No Version 2 signer covers `?metadata=true`. Whoever has a presigned URL for a listing could add it
        // and read the objects' metadata too.
        if target.query.has(VERSION_2_PARAMETERS[0])
            && target.bucket_and_key().1.is_empty()
            && asks_for_metadata(&target.query)
        {
            return Err(
                Code::AccessDenied.because("A presigned listing with metadata needs Signature Version 4.")
            );
        }
        let prefix = self.string_to_sign_prefix(request, &target.query)?;
        let subresources = signed_query(&target.query)?;
        let path = [target.host_bucket(), request.target().0].concat();
        let text = |path: &str| [&prefix[..], path.as_bytes(), subresources.as_bytes()].concat();

        // For a bucket, botocore may sign the path with a trailing slash, or with the subresource twice.
        let mut paths = vec![path.clone()];
        if target.bucket_and_key().1.is_empty() {
            let selector = request.target().1.split('&').next().unwrap_or_default();
            // If the path ends in a slash already, a second one would make it the path of the key `/`.
            if !target.path.ends_with('/') {
                paths.push(format!("{path}/"));
            }
            if is_subresource(name_of(selector)) {
                paths.push(format!("{path}?{selector}"));
            }
        }
        if paths.iter().any(|path| hmac_matches(secret, &text(path), self.signature)) {
            return Ok(());
        }
        let message = "The signature does not match. Check the secret key; for a subresource that the client leaves \
            unsigned, such as ?retention, use Signature Version 4.";
        Err(signature_mismatch(message, &text(&path), self.signature.as_bytes())
            .with("AWSAccessKeyId", self.access_key))
    }

    /// Builds the string to sign up to the resource: the method, the signed headers and the time.
    fn string_to_sign_prefix(&self, request: &Request, query: &Query) -> Result<Vec<u8>, S3Error> {
        let mut headers = BTreeMap::<String, Vec<&[u8]>>::new();
        let is_signed =
            |name: &str| name.starts_with("x-amz-") || matches!(name, "content-md5" | "content-type");
        for (name, value) in request.headers_with_prefix("").filter(|(name, _)| is_signed(name)) {
            headers.entry(name.into()).or_default().push(value.trim_ascii());
        }
        for (name, value) in query.headers() {
            let name = name.to_ascii_lowercase();
            let has_line_break = value.contains(&b'\n') || name.contains(['\n', ':']);
            match request.header(&name) {
                Some(header) if header == value => {}
                None if is_signed(&name) && !has_line_break => headers.entry(name).or_default().push(value),
                _ => return Err(unsigned_header(&name)),
            }
        }
        let mut value_of = |name: &str| headers.remove(name).unwrap_or_default().join(&b',');
        let lines = [
            request.method().as_bytes(),
            &value_of("content-md5"),
            &value_of("content-type"),
            self.time,
            b"",
        ];
        let mut text = lines.join(&b'\n');
        for (name, values) in headers {
            text.extend([name.as_bytes(), b":", &values.join(&b','), b"\n"].concat());
        }
        Ok(text)
    }
}
