//! How S3 spells a version's id, and when an answer has one.

use crate::catalog::{Bucket, Versioning};
use crate::http::Response;
use crate::s3::error::{S3Error, invalid_argument};
use crate::store::VersionId;

pub const ID: &str = "x-amz-version-id";
pub const MARKER: &str = "x-amz-delete-marker";

pub fn parse_id(name: &str, text: &str) -> Result<VersionId, S3Error> {
    text.parse().map_err(|cause| invalid_argument(name, text, cause))
}

/// A bucket that never had versioning names no versions.
pub fn add_header(response: Response, name: &str, bucket: &Bucket, id: VersionId) -> Response {
    match (bucket.settings.versioning, id) {
        (Versioning::Never, VersionId::Null) => response,
        _ => response.header(name, id.to_string()),
    }
}

/// An upload doesn't name the null version.
pub fn add_new_id(response: Response, id: VersionId) -> Response {
    if id == VersionId::Null { response } else { response.header(ID, id.to_string()) }
}
