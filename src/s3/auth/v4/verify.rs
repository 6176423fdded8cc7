//! Verifies a Signature Version 4, and checks that it covers the headers that it must.

use super::canonical::{self, ValueOrder};
use super::parse::ParsedSignature;
use super::signing_keys;
use crate::catalog::AccessKey;
use crate::digest::{HmacKey, Sha256};
use crate::http::Request;
use crate::s3::auth::payload::{CONTENT_SHA256, EMPTY_SHA256, UNSIGNED};
use crate::s3::auth::signature::{
    signature_matches, signature_mismatch, unsigned_header, without_customer_keys,
};
use crate::s3::encoding;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::replication;
use crate::s3::uri::{Target, escape};

/// Prefixes of the headers that must be signed even if the signature is in `Authorization`. These headers
/// read another object, set or override a lock, or date a version, so someone who can alter a request in
/// transit must not be able to add them.
const MUST_BE_SIGNED: [&str; 4] =
    ["x-amz-copy-source", "x-amz-object-lock-", "x-amz-bypass-governance-retention", replication::HEADER];
/// The `x-amz-*` headers that the user of a presigned URL may add, because they change nothing that is read
/// or stored.
const MAY_BE_UNSIGNED: [&str; 6] = [
    "x-amz-checksum-mode",
    "x-amz-date",
    "x-amz-expected-bucket-owner",
    "x-amz-request-payer",
    "x-amz-te",
    "x-amz-user-agent",
];

/// Verifies the request's signature with the signing key. Returns the signature as bytes, since the first
/// chunk of an aws-chunked body is chained to it.
pub fn verify(
    parsed: &ParsedSignature<'_>,
    key: &HmacKey,
    request: &Request,
    target: &Target,
    payload_hash: &[u8],
) -> Result<[u8; 32], S3Error> {
    let attempt = |path: &[u8], order| {
        let canonical = canonical::request(parsed, request, path, (&target.query, order), payload_hash);
        let string_to_sign = string_to_sign(&parsed.time, parsed.scope, &canonical);
        let signature = key.sign(&string_to_sign);
        if signature_matches(&signature, parsed.signature.as_bytes()) {
            Ok(signature)
        } else {
            Err((canonical, string_to_sign))
        }
    };
    // Try the standard form first. Some signers sign the path as they send it, without escaping what the
    // standard escapes, or leave the values of a repeated parameter unsorted.
    let (escaped, as_sent) =
        (escape::IN_PATH.escape(target.path_after_host()), request.target().0.as_bytes());
    attempt(&escaped, ValueOrder::Sorted)
        .or_else(|standard| {
            let others = [
                (as_sent, ValueOrder::Sorted),
                (&escaped, ValueOrder::AsSent),
                (as_sent, ValueOrder::AsSent),
            ];
            let count = if target.query.has_repeats() { others.len() } else { 1 };
            others[..count].iter().find_map(|&(path, order)| attempt(path, order).ok()).ok_or(standard)
        })
        .map_err(|(canonical, string_to_sign)| {
            signature_mismatch(
                "The signature does not match. Check the secret key, and that no proxy alters the request.",
                &string_to_sign,
                parsed.signature.as_bytes(),
            )
            .with("AWSAccessKeyId", parsed.access_key)
            .with("CanonicalRequest", without_customer_keys(&String::from_utf8_lossy(&canonical)))
        })
}

/// Returns the text that stands for the body in the canonical request: its SHA-256, `UNSIGNED-PAYLOAD`, or
/// one of the `STREAMING-*` values.
pub fn payload_hash<'a>(
    parsed: &ParsedSignature<'_>,
    request: &'a Request,
    target: &'a Target,
) -> Result<&'a [u8], S3Error> {
    let header = request.header(CONTENT_SHA256);
    if parsed.presigned {
        let in_query = target.query.get("X-Amz-Content-Sha256").map(str::as_bytes);
        return Ok(in_query.or(header.filter(|_| parsed.signs(CONTENT_SHA256))).unwrap_or(UNSIGNED));
    }
    // General-purpose signers, such as curl's, omit the header. That is accepted if there is no body.
    let has_no_body = || {
        request.header("transfer-encoding").is_none()
            && request.header("content-length").is_none_or(|length| length == b"0")
    };
    header.or_else(|| has_no_body().then_some(EMPTY_SHA256)).ok_or_else(|| {
        Code::InvalidRequest.because("A request with a body needs the header x-amz-content-sha256: the body's SHA-256, or UNSIGNED-PAYLOAD.")
    })
}

/// Fails if the request has an unsigned header that could change what it does.
pub fn check_unsigned_headers(
    parsed: &ParsedSignature<'_>,
    request: &Request,
    target: &Target,
) -> Result<(), S3Error> {
    if !target.host_bucket().is_empty() && !parsed.signs("host") {
        return Err(unsigned_header("host"));
    }
    // A header overrides the query parameter of the same name. The parameter is signed, so an unsigned header
    // must have the same value.
    for (name, value) in target.query.headers() {
        let name = name.to_ascii_lowercase();
        let is_exempt = name == CONTENT_SHA256 || name == "x-amz-date";
        if !is_exempt && !parsed.signs(&name) && request.values(&name).any(|header| header != value) {
            return Err(unsigned_header(&name));
        }
    }
    let needs_signing = |name: &str| match parsed.presigned {
        true => name != CONTENT_SHA256 && !MAY_BE_UNSIGNED.contains(&name),
        false => MUST_BE_SIGNED.iter().any(|prefix| name.starts_with(prefix)),
    };
    match request.headers_with_prefix("x-amz-").find(|(name, _)| needs_signing(name) && !parsed.signs(name)) {
        Some((name, _)) => Err(unsigned_header(name)),
        None => Ok(()),
    }
}

/// Signs a canonical request, for a URL that the node presigns itself.
pub fn sign(key: &AccessKey, time: &str, scope: &str, canonical: &[u8]) -> [u8; 32] {
    signing_keys::derive_signing_key(key, scope).sign(&string_to_sign(time, scope, canonical))
}

#[inline]
fn string_to_sign(time: &str, scope: &str, canonical: &[u8]) -> Vec<u8> {
    let digest = encoding::hex::<64>(&Sha256::of(canonical));
    [b"AWS4-HMAC-SHA256\n", time.as_bytes(), b"\n", scope.as_bytes(), b"\n", &digest].concat()
}
