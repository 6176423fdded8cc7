//! Tells a query parameter that asks for another operation from one of the caller's own, which is ignored.

use super::target::Query;

/// The parameters of a URL that is presigned with Signature Version 2.
pub const VERSION_2_PARAMETERS: [&str; 3] = ["AWSAccessKeyId", "Expires", "Signature"];

/// These ask for another operation even when they have a value.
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

/// AWS's newer subresources. With a value, a read may have these names as parameters of its own.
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

/// For a parameter that the request's operation doesn't take. `is_plain_listing` says that it is about a bucket or
/// the service, and that no other parameter has chosen the operation.
pub fn is_ignorable(method: &str, name: &str, value: &str, is_plain_listing: bool) -> bool {
    if is_subresource(name) || name.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("x-ntap-sg-")) {
        return false;
    }
    // AWS documents that it ignores these, so that callers can mark requests in their logs.
    if name.starts_with("x-") || name.starts_with("X-") {
        return true;
    }
    // Any other may be a subresource that we have never heard of, and must not pass for a plain write.
    if !matches!(method, "GET" | "HEAD") {
        return false;
    }
    match (name, value) {
        // MinIO's, for a transformed object and for a stream of events.
        ("lambdaArn", _) => false,
        ("events", _) => !is_plain_listing,
        _ if name.starts_with("response-") => true,
        // A client would read a listing as an empty setting. `?v=` and `?1700000000` defeat a cache.
        (_, "") if is_plain_listing => {
            name.len() < 3 || !name.starts_with(|first: char| first.is_ascii_alphabetic())
        }
        (_, "") => !NEWER_SUBRESOURCES.contains(&name),
        _ => true,
    }
}

/// Whether a listing is to show metadata and tags, as MinIO's does.
pub fn asks_for_metadata(query: &Query) -> bool {
    query.get("metadata").is_some_and(|value| value.eq_ignore_ascii_case("true"))
}
