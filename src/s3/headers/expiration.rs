//! The response headers that say when a lifecycle rule will expire an object or abort an upload.

use crate::catalog::lifecycle::Candidate;
use crate::catalog::{Bucket, Tags};
use crate::http::{Response, date};
use crate::runtime::clock::UnixMillis;
use crate::s3::uri::escape;
use crate::schema::Summary;

/// Adds `x-amz-expiration` if a rule will expire this object, which must be its key's current version.
pub fn add_object_header(
    response: Response,
    bucket: &Bucket,
    key: &str,
    summary: &Summary,
    tags: &Tags,
) -> Response {
    let object = Candidate { key, size: Some(summary.size), tags };
    let Some((time, rule)) = bucket.settings.lifecycle.current_expiry(object, summary.modified) else {
        return response;
    };
    response.header_with("x-amz-expiration", |line| {
        line.extend_from_slice(b"expiry-date=\"");
        date::write(time.seconds(), line);
        line.extend_from_slice(b"\", rule-id=\"");
        escape::IN_PATH.append(rule, line);
        line.push(b'"');
    })
}

/// Adds `x-amz-abort-date` and `x-amz-abort-rule-id` if a rule will abort this upload.
pub fn add_upload_headers(response: Response, bucket: &Bucket, key: &str, initiated: UnixMillis) -> Response {
    match bucket.settings.lifecycle.upload_expiry(key, initiated) {
        Some((time, rule)) => response
            .date("x-amz-abort-date", time.seconds())
            .header("x-amz-abort-rule-id", escape::IN_PATH.escape(rule)),
        None => response,
    }
}
