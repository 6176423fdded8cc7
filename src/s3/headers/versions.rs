//! Version ids in requests and in response headers.

use crate::catalog::{Bucket, Versioning};
use crate::http::Response;
use crate::s3::error::{S3Error, invalid_argument};
use crate::schema::VersionId;

pub const ID: &str = "x-amz-version-id";
pub const MARKER: &str = "x-amz-delete-marker";

/// Parses a version id. `name` is the parameter that it came in, for the error.
pub fn parse_id(name: &str, text: &str) -> Result<VersionId, S3Error> {
    text.parse().map_err(|cause| invalid_argument(name, text, cause))
}

/// Adds a version's id as the header `name`, except for the null version of a bucket that never had
/// versioning.
pub fn add_header(response: Response, name: &str, bucket: &Bucket, id: VersionId) -> Response {
    match (bucket.settings.versioning, id) {
        (Versioning::Never, VersionId::Null) => response,
        _ => response.header(name, id.to_string()),
    }
}

/// Adds the id of the version that a PUT or a completed upload has written, unless that is the null version.
pub fn add_new_id(response: Response, id: VersionId) -> Response {
    if id == VersionId::Null { response } else { response.header(ID, id.to_string()) }
}
