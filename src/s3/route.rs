//! Decides which operation a request asks for, from its method, path and query.
//!
//! A request with an unknown subresource is refused. It never falls through to another operation, where `PUT
//! ?unknown` would overwrite the object.

use super::error::{Code, S3Error, not_implemented};
use super::uri::parameters::{self, VERSION_2_PARAMETERS};
use super::uri::{Target, stands_for_header};
use crate::http::Request;

/// What a request's path names.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Service,
    Bucket,
    Object,
}

/// One row of the routing table. The first row that fits a request wins.
struct Route {
    operation: Operation,
    method: &'static str,
    level: Level,
    /// The query parameter that a request must have for this route, such as `acl`.
    selector: Option<&'static str>,
    /// Whether the route is only for requests with `x-amz-copy-source`.
    is_copy: bool,
    /// All query parameters that the operation takes.
    parameters: &'static [&'static str],
}

/// Defines `Operation` and `ROUTES` from rows of the form
/// `Operation: "METHOD" Level ? "selector" [parameters];`.
macro_rules! routes {
    ($($operation:ident: $method:literal $level:ident $(? $selector:literal)? [$($parameter:literal)*];)*) => {
        /// The S3 operations. A variant's name appears in the metrics and the audit log.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Operation {
            $($operation,)*
        }

        const ROUTES: &[Route] = &[$(Route {
            operation: Operation::$operation,
            method: $method,
            level: Level::$level,
            selector: { let _selector: Option<&str> = None; $(let _selector = Some($selector);)? _selector },
            is_copy: matches!(Operation::$operation, Operation::CopyObject | Operation::UploadPartCopy),
            parameters: &[$($selector,)? $($parameter,)*],
        },)*];

        impl Operation {
            pub const NAMES: &[&str] = &[$(stringify!($operation),)*];
        }
    };
}

routes! {
    ListParts: "GET" Object ? "uploadId" ["max-parts" "part-number-marker"];
    GetObjectAcl: "GET" Object ? "acl" ["versionId"];
    GetObjectAttributes: "GET" Object ? "attributes" ["versionId"];
    GetObjectLegalHold: "GET" Object ? "legal-hold" ["versionId"];
    GetObjectRetention: "GET" Object ? "retention" ["versionId"];
    GetObjectTagging: "GET" Object ? "tagging" ["versionId"];
    GetObject: "GET" Object ["partNumber" "versionId"];
    HeadObject: "HEAD" Object ["partNumber" "versionId"];
    PutObjectAcl: "PUT" Object ? "acl" ["versionId"];
    PutObjectLegalHold: "PUT" Object ? "legal-hold" ["versionId"];
    PutObjectRetention: "PUT" Object ? "retention" ["versionId"];
    PutObjectTagging: "PUT" Object ? "tagging" ["versionId"];
    UploadPartCopy: "PUT" Object ? "uploadId" ["partNumber"];
    UploadPart: "PUT" Object ? "uploadId" ["partNumber"];
    CopyObject: "PUT" Object [];
    PutObject: "PUT" Object [];
    DeleteObjectTagging: "DELETE" Object ? "tagging" ["versionId"];
    AbortMultipartUpload: "DELETE" Object ? "uploadId" [];
    DeleteObject: "DELETE" Object ["versionId"];
    CreateMultipartUpload: "POST" Object ? "uploads" [];
    CompleteMultipartUpload: "POST" Object ? "uploadId" [];
    RestoreObject: "POST" Object ? "restore" ["versionId"];
    SelectObjectContent: "POST" Object ? "select" ["select-type" "versionId"];
    GetBucketLocation: "GET" Bucket ? "location" [];
    GetBucketPolicy: "GET" Bucket ? "policy" [];
    PutBucketPolicy: "PUT" Bucket ? "policy" [];
    DeleteBucketPolicy: "DELETE" Bucket ? "policy" [];
    GetBucketEncryption: "GET" Bucket ? "encryption" [];
    PutBucketEncryption: "PUT" Bucket ? "encryption" [];
    DeleteBucketEncryption: "DELETE" Bucket ? "encryption" [];
    GetBucketAcl: "GET" Bucket ? "acl" [];
    PutBucketAcl: "PUT" Bucket ? "acl" [];
    GetBucketVersioning: "GET" Bucket ? "versioning" [];
    PutBucketVersioning: "PUT" Bucket ? "versioning" [];
    GetObjectLockConfiguration: "GET" Bucket ? "object-lock" [];
    PutObjectLockConfiguration: "PUT" Bucket ? "object-lock" [];
    GetBucketTagging: "GET" Bucket ? "tagging" [];
    PutBucketTagging: "PUT" Bucket ? "tagging" [];
    DeleteBucketTagging: "DELETE" Bucket ? "tagging" [];
    GetBucketCors: "GET" Bucket ? "cors" [];
    PutBucketCors: "PUT" Bucket ? "cors" [];
    DeleteBucketCors: "DELETE" Bucket ? "cors" [];
    GetBucketLifecycle: "GET" Bucket ? "lifecycle" [];
    PutBucketLifecycle: "PUT" Bucket ? "lifecycle" [];
    DeleteBucketLifecycle: "DELETE" Bucket ? "lifecycle" [];
    GetBucketReplication: "GET" Bucket ? "replication" [];
    PutBucketReplication: "PUT" Bucket ? "replication" [];
    DeleteBucketReplication: "DELETE" Bucket ? "replication" [];
    GetBucketConsistency: "GET" Bucket ? "x-ntap-sg-consistency" [];
    PutBucketConsistency: "PUT" Bucket ? "x-ntap-sg-consistency" [];
    GetBucketLastAccessTime: "GET" Bucket ? "x-ntap-sg-lastaccesstime" [];
    PutBucketLastAccessTime: "PUT" Bucket ? "x-ntap-sg-lastaccesstime" [];
    GetBucketAccelerate: "GET" Bucket ? "accelerate" [];
    PutBucketAccelerate: "PUT" Bucket ? "accelerate" [];
    GetBucketLogging: "GET" Bucket ? "logging" [];
    PutBucketLogging: "PUT" Bucket ? "logging" [];
    GetBucketNotification: "GET" Bucket ? "notification" [];
    PutBucketNotification: "PUT" Bucket ? "notification" [];
    GetBucketOwnershipControls: "GET" Bucket ? "ownershipControls" [];
    PutBucketOwnershipControls: "PUT" Bucket ? "ownershipControls" [];
    DeleteBucketOwnershipControls: "DELETE" Bucket ? "ownershipControls" [];
    GetBucketPolicyStatus: "GET" Bucket ? "policyStatus" [];
    GetPublicAccessBlock: "GET" Bucket ? "publicAccessBlock" [];
    PutPublicAccessBlock: "PUT" Bucket ? "publicAccessBlock" [];
    DeletePublicAccessBlock: "DELETE" Bucket ? "publicAccessBlock" [];
    GetBucketRequestPayment: "GET" Bucket ? "requestPayment" [];
    PutBucketRequestPayment: "PUT" Bucket ? "requestPayment" [];
    GetBucketWebsite: "GET" Bucket ? "website" [];
    DeleteBucketWebsite: "DELETE" Bucket ? "website" [];
    ListObjectVersions: "GET" Bucket ? "versions"
        ["prefix" "delimiter" "encoding-type" "max-keys" "key-marker" "version-id-marker"];
    ListMultipartUploads: "GET" Bucket ? "uploads"
        ["prefix" "delimiter" "encoding-type" "max-uploads" "key-marker" "upload-id-marker"];
    ListObjectsV2: "GET" Bucket ? "list-type"
        ["prefix" "delimiter" "encoding-type" "max-keys" "continuation-token" "start-after" "fetch-owner"];
    ListObjects: "GET" Bucket ["prefix" "delimiter" "encoding-type" "max-keys" "marker"];
    HeadBucket: "HEAD" Bucket [];
    CreateBucket: "PUT" Bucket [];
    DeleteBucket: "DELETE" Bucket [];
    DeleteObjects: "POST" Bucket ? "delete" [];
    PostObject: "POST" Bucket [];
    GetUsage: "GET" Service ? "x-ntap-sg-usage" [];
    ListBuckets: "GET" Service ["prefix" "max-buckets" "continuation-token" "bucket-region"];
}

/// Finds the request's operation. Fails if there is none, or if a parameter asks for something that it lacks.
pub fn operation(request: &Request, target: &Target) -> Result<Operation, S3Error> {
    let method = request.method();
    let level = match target.bucket_and_key() {
        ("", "") => Level::Service,
        (_, "") => Level::Bucket,
        _ => Level::Object,
    };
    let fits = |route: &&Route| {
        route.level == level
            && route.selector.is_none_or(|name| target.query.has(name))
            && route.method == method
            && (!route.is_copy || request.header("x-amz-copy-source").is_some())
    };
    let route = ROUTES.iter().find(fits);
    let is_unknown = |&(name, value): &(&str, &str)| {
        let is_known = stands_for_header(name)
            || VERSION_2_PARAMETERS.contains(&name)
            || route.is_some_and(|route| route.parameters.contains(&name));
        let is_plain_listing = level != Level::Object && route.is_none_or(|route| route.selector.is_none());
        !is_known && !parameters::is_ignorable(method, name, value, is_plain_listing)
    };
    // This client is listing a bucket whose name is in a host that the node doesn't recognize. If it got the
    // list of buckets, it would conclude that its bucket is empty.
    if level == Level::Service
        && ["list-type", "delimiter", "marker", "max-keys", "encoding-type"]
            .iter()
            .any(|name| target.query.has(name))
    {
        return Err(not_implemented(
            "a listing without a bucket; if the host names it, start the node with --domain",
        ));
    }
    match (target.query.iter().find(is_unknown), route) {
        (Some((name, _)), _) => {
            Err(not_implemented(format_args!("{method} with the parameter ?{name} here")))
        }
        (None, Some(route)) => Ok(route.operation),
        (None, None) => Err(Code::MethodNotAllowed
            .because("The method is not allowed on this resource.")
            .with("Method", method)),
    }
}
