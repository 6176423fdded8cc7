//! Which operation a request asks for. One that we don't know never falls through to another.

use super::auth::VERSION_2_PARAMETERS;
use super::call::Call;
use super::error::{Code, S3Error, not_implemented};
use super::operations::*;
use super::reply::send::Reply;
use super::uri::parameters;
use super::uri::target::{Target, stands_for_header};
use crate::http::Request;
use crate::runtime::boxed;

#[derive(Clone, Copy, PartialEq)]
enum Level {
    Service,
    Bucket,
    Object,
}

struct Route {
    operation: Operation,
    method: &'static str,
    level: Level,
    /// The parameter that tells it from the routes below it.
    selector: Option<&'static str>,
    /// Whether it is only for requests with `x-amz-copy-source`.
    copies: bool,
    parameters: &'static [&'static str],
}

macro_rules! routes {
    ($($operation:ident: $method:literal $level:ident $(? $selector:literal)? [$($parameter:literal)*] => $function:path;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Operation {
            $($operation,)*
        }

        const ROUTES: &[Route] = &[$(Route {
            operation: Operation::$operation,
            method: $method,
            level: Level::$level,
            selector: { let _selector: Option<&str> = None; $(let _selector = Some($selector);)? _selector },
            copies: matches!(Operation::$operation, Operation::CopyObject | Operation::UploadPartCopy),
            parameters: &[$($selector,)? $($parameter,)*],
        },)*];

        impl Operation {
            pub const NAMES: &[&str] = &[$(stringify!($operation),)*];

            /// Each is boxed, so that a request isn't as large as the largest.
            pub async fn run(self, call: Call<'_, '_>) -> Result<Reply, S3Error> {
                match self {
                    $(Self::$operation => boxed(|| $function(call)).await.map(Reply::from),)*
                }
            }
        }
    };
}

routes! {
    ListParts: "GET" Object ? "uploadId" ["max-parts" "part-number-marker"] => listing::uploads::list_parts;
    GetObjectAcl: "GET" Object ? "acl" ["versionId"] => acl::get_object_acl;
    GetObjectAttributes: "GET" Object ? "attributes" ["versionId"] => objects::attributes::get_attributes;
    GetObjectLegalHold: "GET" Object ? "legal-hold" ["versionId"] => object_lock::get_legal_hold;
    GetObjectRetention: "GET" Object ? "retention" ["versionId"] => object_lock::get_retention;
    GetObjectTagging: "GET" Object ? "tagging" ["versionId"] => tagging::get_of_object;
    GetObject: "GET" Object ["partNumber" "versionId"] => objects::get::get_object;
    HeadObject: "HEAD" Object ["partNumber" "versionId"] => objects::get::head_object;
    PutObjectAcl: "PUT" Object ? "acl" ["versionId"] => acl::put_object_acl;
    PutObjectLegalHold: "PUT" Object ? "legal-hold" ["versionId"] => object_lock::put_legal_hold;
    PutObjectRetention: "PUT" Object ? "retention" ["versionId"] => object_lock::put_retention;
    PutObjectTagging: "PUT" Object ? "tagging" ["versionId"] => tagging::put_of_object;
    UploadPartCopy: "PUT" Object ? "uploadId" ["partNumber"] => objects::copy::upload_part_copy;
    UploadPart: "PUT" Object ? "uploadId" ["partNumber"] => multipart::upload_part;
    CopyObject: "PUT" Object [] => objects::copy::copy_object;
    PutObject: "PUT" Object [] => objects::put::put_object;
    DeleteObjectTagging: "DELETE" Object ? "tagging" ["versionId"] => tagging::delete_of_object;
    AbortMultipartUpload: "DELETE" Object ? "uploadId" [] => multipart::abort;
    DeleteObject: "DELETE" Object ["versionId"] => objects::delete::delete_object;
    CreateMultipartUpload: "POST" Object ? "uploads" [] => multipart::create;
    CompleteMultipartUpload: "POST" Object ? "uploadId" [] => multipart::complete;
    RestoreObject: "POST" Object ? "restore" ["versionId"] => objects::restore::restore_object;
    SelectObjectContent: "POST" Object ? "select" ["select-type" "versionId"] => select::select_object_content;
    GetBucketLocation: "GET" Bucket ? "location" [] => buckets::get_location;
    GetBucketPolicy: "GET" Bucket ? "policy" [] => bucket_settings::get_policy;
    PutBucketPolicy: "PUT" Bucket ? "policy" [] => bucket_settings::put_policy;
    DeleteBucketPolicy: "DELETE" Bucket ? "policy" [] => bucket_settings::delete_policy;
    GetBucketEncryption: "GET" Bucket ? "encryption" [] => bucket_settings::get_encryption;
    PutBucketEncryption: "PUT" Bucket ? "encryption" [] => bucket_settings::put_encryption;
    DeleteBucketEncryption: "DELETE" Bucket ? "encryption" [] => bucket_settings::delete_encryption;
    GetBucketAcl: "GET" Bucket ? "acl" [] => acl::get_bucket_acl;
    PutBucketAcl: "PUT" Bucket ? "acl" [] => acl::put_bucket_acl;
    GetBucketVersioning: "GET" Bucket ? "versioning" [] => bucket_settings::versioning::get;
    PutBucketVersioning: "PUT" Bucket ? "versioning" [] => bucket_settings::versioning::put;
    GetObjectLockConfiguration: "GET" Bucket ? "object-lock" [] => object_lock::get_configuration;
    PutObjectLockConfiguration: "PUT" Bucket ? "object-lock" [] => object_lock::put_configuration;
    GetBucketTagging: "GET" Bucket ? "tagging" [] => tagging::get_of_bucket;
    PutBucketTagging: "PUT" Bucket ? "tagging" [] => tagging::put_of_bucket;
    DeleteBucketTagging: "DELETE" Bucket ? "tagging" [] => tagging::delete_of_bucket;
    GetBucketCors: "GET" Bucket ? "cors" [] => bucket_settings::cors::get;
    PutBucketCors: "PUT" Bucket ? "cors" [] => bucket_settings::cors::put;
    DeleteBucketCors: "DELETE" Bucket ? "cors" [] => bucket_settings::cors::delete;
    GetBucketLifecycle: "GET" Bucket ? "lifecycle" [] => bucket_settings::lifecycle::get;
    PutBucketLifecycle: "PUT" Bucket ? "lifecycle" [] => bucket_settings::lifecycle::put;
    DeleteBucketLifecycle: "DELETE" Bucket ? "lifecycle" [] => bucket_settings::lifecycle::delete;
    GetBucketReplication: "GET" Bucket ? "replication" [] => bucket_settings::replication::get;
    PutBucketReplication: "PUT" Bucket ? "replication" [] => bucket_settings::replication::put;
    DeleteBucketReplication: "DELETE" Bucket ? "replication" [] => bucket_settings::replication::delete;
    GetBucketConsistency: "GET" Bucket ? "x-ntap-sg-consistency" [] => storagegrid::get_consistency;
    PutBucketConsistency: "PUT" Bucket ? "x-ntap-sg-consistency" [] => storagegrid::put_consistency;
    GetBucketLastAccessTime: "GET" Bucket ? "x-ntap-sg-lastaccesstime" [] => storagegrid::get_last_access_time;
    PutBucketLastAccessTime: "PUT" Bucket ? "x-ntap-sg-lastaccesstime" [] => storagegrid::put_last_access_time;
    GetBucketAccelerate: "GET" Bucket ? "accelerate" [] => bucket_settings::unsupported::get_accelerate;
    PutBucketAccelerate: "PUT" Bucket ? "accelerate" [] => bucket_settings::unsupported::put_accelerate;
    GetBucketLogging: "GET" Bucket ? "logging" [] => bucket_settings::unsupported::get_logging;
    PutBucketLogging: "PUT" Bucket ? "logging" [] => bucket_settings::unsupported::put_logging;
    GetBucketNotification: "GET" Bucket ? "notification" [] => bucket_settings::unsupported::get_notification;
    PutBucketNotification: "PUT" Bucket ? "notification" [] => bucket_settings::unsupported::put_notification;
    GetBucketOwnershipControls: "GET" Bucket ? "ownershipControls" [] => bucket_settings::unsupported::get_ownership_controls;
    PutBucketOwnershipControls: "PUT" Bucket ? "ownershipControls" [] => bucket_settings::unsupported::put_ownership_controls;
    DeleteBucketOwnershipControls: "DELETE" Bucket ? "ownershipControls" [] => bucket_settings::unsupported::delete_ownership_controls;
    GetBucketPolicyStatus: "GET" Bucket ? "policyStatus" [] => bucket_settings::public_access::get_policy_status;
    GetPublicAccessBlock: "GET" Bucket ? "publicAccessBlock" [] => bucket_settings::public_access::get;
    PutPublicAccessBlock: "PUT" Bucket ? "publicAccessBlock" [] => bucket_settings::public_access::put;
    DeletePublicAccessBlock: "DELETE" Bucket ? "publicAccessBlock" [] => bucket_settings::public_access::delete;
    GetBucketRequestPayment: "GET" Bucket ? "requestPayment" [] => bucket_settings::unsupported::get_request_payment;
    PutBucketRequestPayment: "PUT" Bucket ? "requestPayment" [] => bucket_settings::unsupported::put_request_payment;
    GetBucketWebsite: "GET" Bucket ? "website" [] => bucket_settings::unsupported::get_website;
    DeleteBucketWebsite: "DELETE" Bucket ? "website" [] => bucket_settings::unsupported::delete_website;
    ListObjectVersions: "GET" Bucket ? "versions"
        ["prefix" "delimiter" "encoding-type" "max-keys" "key-marker" "version-id-marker"] => listing::versions::list;
    ListMultipartUploads: "GET" Bucket ? "uploads"
        ["prefix" "delimiter" "encoding-type" "max-uploads" "key-marker" "upload-id-marker"] => listing::uploads::list_uploads;
    ListObjectsV2: "GET" Bucket ? "list-type"
        ["prefix" "delimiter" "encoding-type" "max-keys" "continuation-token" "start-after" "fetch-owner"] => listing::objects::list_objects_v2;
    ListObjects: "GET" Bucket ["prefix" "delimiter" "encoding-type" "max-keys" "marker"] => listing::objects::list_objects;
    HeadBucket: "HEAD" Bucket [] => buckets::head;
    CreateBucket: "PUT" Bucket [] => buckets::create;
    DeleteBucket: "DELETE" Bucket [] => buckets::delete;
    DeleteObjects: "POST" Bucket ? "delete" [] => objects::delete::delete_objects;
    PostObject: "POST" Bucket [] => objects::post::post_object;
    GetUsage: "GET" Service ? "x-ntap-sg-usage" [] => storagegrid::get_usage;
    ListBuckets: "GET" Service ["prefix" "max-buckets" "continuation-token" "bucket-region"] => buckets::list;
}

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
            && (!route.copies || request.header("x-amz-copy-source").is_some())
    };
    let route = ROUTES.iter().find(fits);
    let is_foreign = |&(name, value): &(&str, &str)| {
        let is_ours = stands_for_header(name)
            || VERSION_2_PARAMETERS.contains(&name)
            || route.is_some_and(|route| route.parameters.contains(&name));
        let is_plain_listing = level != Level::Object && route.is_none_or(|route| route.selector.is_none());
        !is_ours && !parameters::is_callers_own(method, name, value, is_plain_listing)
    };
    // Answered with a list of buckets, such a client would take its bucket for empty.
    if level == Level::Service
        && ["list-type", "delimiter", "marker", "max-keys", "encoding-type"]
            .iter()
            .any(|name| target.query.has(name))
    {
        return Err(not_implemented(
            "a listing without a bucket; if the host names it, start the node with --domain",
        ));
    }
    match (target.query.iter().find(is_foreign), route) {
        (Some((name, _)), _) => {
            Err(not_implemented(format_args!("{method} with the parameter ?{name} here")))
        }
        (None, Some(route)) => Ok(route.operation),
        (None, None) => Err(Code::MethodNotAllowed
            .because("The method is not allowed on this resource.")
            .with("Method", method)),
    }
}
