//! Tells the query parameters that ask for another operation from those that clients add for their own
//! purposes, which are ignored.

use super::target::Query;

/// The parameters of a URL that is presigned with Signature Version 2.
pub const VERSION_2_PARAMETERS: [&str; 3] = ["AWSAccessKeyId", "Expires", "Signature"];

/// The parameters that select an operation or a part of an object. They are never ignored, even with a value.
const SUBRESOURCES: &[&str] = &[
    "accelerate",
    "acl",
    "analytics",
    "attributes",
    "cors",
    "delete",
    "encryption",
    "intelligent-tiering",
    "inventory",
    "legal-hold",
    "lifecycle",
    "list-type",
    "location",
    "logging",
    "metrics",
    "notification",
    "object-lock",
    "ownershipControls",
    "partNumber",
    "policy",
    "policyStatus",
    "publicAccessBlock",
    "replication",
    "requestPayment",
    "restore",
    "retention",
    "select",
    "select-type",
    "tagging",
    "torrent",
    "uploadId",
    "uploads",
    "versionId",
    "versioning",
    "versions",
    "website",
];

pub fn is_subresource(parameter: &str) -> bool {
    SUBRESOURCES.contains(&parameter) || parameter.starts_with("x-ntap-sg-")
}

/// AWS's newer subresources, which Penstock lacks. A GET or HEAD that gives one of these names a value is
/// taken to use it for its own purposes.
const NEWER_SUBRESOURCES: &[&str] = &[
    "abac",
    "annotation",
    "metadataAnnotationTable",
    "metadataConfiguration",
    "metadataInventoryTable",
    "metadataJournalTable",
    "metadataTable",
    "renameObject",
    "session",
];

/// Whether a parameter that the request's operation doesn't take can be ignored. `is_plain_listing` says that
/// the request is for a bucket or the service, and that no other parameter has selected its operation.
pub fn is_ignorable(method: &str, name: &str, value: &str, is_plain_listing: bool) -> bool {
    if is_subresource(name) || name.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("x-ntap-sg-")) {
        return false;
    }
    // AWS documents that it ignores parameters that begin with `x-`, so that clients can mark requests in
    // logs.
    if name.starts_with("x-") || name.starts_with("X-") {
        return true;
    }
    // Any other parameter may be a subresource unknown to us, and such a request must not run as a plain
    // write.
    if !matches!(method, "GET" | "HEAD") {
        return false;
    }
    match (name, value) {
        // MinIO's parameters for a transformed object and for a stream of events.
        ("lambdaArn", _) => false,
        ("events", _) => !is_plain_listing,
        _ if name.starts_with("response-") => true,
        // A bare word may ask for a bucket setting that we don't know, and the client would read a listing as
        // an empty setting. Short or numeric names, as in `?v=` and `?1700000000`, only serve to bypass a
        // cache.
        (_, "") if is_plain_listing => {
            name.len() < 3 || !name.starts_with(|first: char| first.is_ascii_alphabetic())
        }
        (_, "") => !NEWER_SUBRESOURCES.contains(&name),
        _ => true,
    }
}

/// Whether a listing should show metadata and tags, which is MinIO's extension `?metadata=true`.
pub fn asks_for_metadata(query: &Query) -> bool {
    query.get("metadata").is_some_and(|value| value.eq_ignore_ascii_case("true"))
}
