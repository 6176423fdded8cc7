//! The `If-*` conditions of reads, copies and writes. Those of reads and of a copy's source are evaluated
//! here. Those of writes become `Preconditions`, which the shard checks at the commit.

use crate::http::{Request, date};
use crate::s3::encoding::parse_etag;
use crate::s3::error::{Code, S3Error};
use crate::schema::Summary;
use crate::shard::objects::{ETagMatch, Preconditions};

/// How to answer a read whose conditions did not fail.
#[derive(PartialEq)]
pub enum ConditionResult {
    Send,
    NotModified,
}

/// Parses a list of ETags, or `*`. An ETag that Penstock could not have produced matches nothing.
pub fn parse_match<'a>(etags: impl Iterator<Item = &'a [u8]>) -> ETagMatch {
    let mut known = Vec::new();
    for etag in etags {
        if matches!(etag, b"*" | b"\"*\"") {
            return ETagMatch::Any;
        }
        known.extend(parse_etag(etag));
    }
    ETagMatch::OneOf(known)
}

/// Parses a header such as `If-Match`. As RFC 9110 says, a weak ETag (`W/"…"`) can match only in
/// `If-None-Match`.
#[inline(always)]
pub fn header_match(request: &Request, name: &str) -> Option<ETagMatch> {
    request.header(name)?;
    let allows_weak = name.ends_with("none-match");
    Some(parse_match(
        request.list(name).map(|etag| etag.strip_prefix(b"W/").filter(|_| allows_weak).unwrap_or(etag)),
    ))
}

/// Returns the `If-Match` and `If-None-Match` of a write, for the shard to check at the commit.
pub fn write_preconditions(request: &Request) -> Preconditions {
    Preconditions {
        if_match: header_match(request, "if-match"),
        if_none_match: header_match(request, "if-none-match"),
        ..Preconditions::default()
    }
}

fn failed(condition: &str) -> S3Error {
    Code::PreconditionFailed.because("A condition of the request does not hold.").with("Condition", condition)
}

/// Evaluates the four conditions with these header names, in the order of precedence of RFC 9110.
#[inline(always)]
fn evaluate_headers(
    request: &Request,
    object: &Summary,
    [matching, unmodified, not_matching, modified]: [&str; 4],
) -> Result<ConditionResult, S3Error> {
    let matches = |name| Some(header_match(request, name)?.matches(object.etag));
    // A condition with an unreadable date is ignored.
    let modified_since = |name| Some(object.modified.seconds() > date::parse(request.header(name)?)?);
    match matches(matching) {
        Some(false) => return Err(failed("If-Match")),
        None if modified_since(unmodified) == Some(true) => return Err(failed("If-Unmodified-Since")),
        _ => {}
    }
    let client_has_it = matches(not_matching).or_else(|| modified_since(modified).map(|modified| !modified));
    Ok(if client_has_it == Some(true) { ConditionResult::NotModified } else { ConditionResult::Send })
}

/// Evaluates the conditions of a GET or HEAD. A failed `If-Match` or `If-Unmodified-Since` is an error, 412.
pub fn evaluate(request: &Request, object: &Summary) -> Result<ConditionResult, S3Error> {
    if request.headers_with_prefix("if-").next().is_none() {
        return Ok(ConditionResult::Send);
    }
    evaluate_headers(
        request,
        object,
        ["if-match", "if-unmodified-since", "if-none-match", "if-modified-since"],
    )
}

/// Evaluates the `x-amz-copy-source-if-*` conditions. Any that fails is an error, 412.
pub fn check_copy_source(request: &Request, source: &Summary) -> Result<(), S3Error> {
    let names = [
        "x-amz-copy-source-if-match",
        "x-amz-copy-source-if-unmodified-since",
        "x-amz-copy-source-if-none-match",
        "x-amz-copy-source-if-modified-since",
    ];
    match evaluate_headers(request, source, names)? {
        ConditionResult::Send => Ok(()),
        ConditionResult::NotModified if request.header(names[2]).is_some() => Err(failed("If-None-Match")),
        ConditionResult::NotModified => Err(failed("If-Modified-Since")),
    }
}

/// Evaluates `If-Range`. If the object has changed since the client began its download, the range is ignored
/// and the client gets all of the new object.
pub fn range_applies(request: &Request, object: &Summary) -> bool {
    request.header("if-range").is_none_or(|known| {
        parse_etag(known) == Some(object.etag) || date::parse(known) == Some(object.modified.seconds())
    })
}
