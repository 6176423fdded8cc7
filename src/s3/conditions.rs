//! The conditions on a GET or HEAD, in the order that RFC 9110 gives them.

use super::error::{Code, S3Error};
use super::fields::parse_etag;
use crate::http::{Request, date};
use crate::store::Summary;

#[derive(PartialEq)]
pub enum Verdict {
    Send,
    NotModified,
}

pub fn evaluate(request: &Request, object: &Summary) -> Result<Verdict, S3Error> {
    let matches = |name, weak_counts: bool| {
        request.header(name)?;
        let mut tags =
            request.list(name).map(|tag| tag.strip_prefix(b"W/").filter(|_| weak_counts).unwrap_or(tag));
        Some(tags.any(|tag| tag == b"*" || parse_etag(tag) == Some(object.etag)))
    };
    // A date that can't be read makes no condition.
    let modified_since = |name| Some(object.modified.seconds() > date::parse(request.header(name)?)?);

    let failed = match matches("if-match", false) {
        Some(matched) => (!matched).then_some("If-Match"),
        None => (modified_since("if-unmodified-since") == Some(true)).then_some("If-Unmodified-Since"),
    };
    if let Some(condition) = failed {
        return Err(Code::PreconditionFailed
            .because("A condition of the request does not hold.")
            .with("Condition", condition));
    }
    let is_known = matches("if-none-match", true)
        .or_else(|| modified_since("if-modified-since").map(|modified| !modified));
    Ok(if is_known == Some(true) { Verdict::NotModified } else { Verdict::Send })
}

/// A client that resumes a download of an object that has since changed gets all of the new one.
pub fn range_applies(request: &Request, object: &Summary) -> bool {
    request.header("if-range").is_none_or(|known| {
        parse_etag(known) == Some(object.etag) || date::parse(known) == Some(object.modified.seconds())
    })
}
