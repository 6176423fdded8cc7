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
    is_copy: bool,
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
            is_copy: matches!(Operation::$operation, Operation::CopyObject | Operation::UploadPartCopy),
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
    GetObjectAttributes: "GET" Object ? "attributes" ["versionId"] => objects::attributes::get_object_attributes;
    GetObjectLegalHold: "GET" Object ? "legal-hold" ["versionId"] => object_lock::get_object_legal_hold;
    GetObjectRetention: "GET" Object ? "retention" ["versionId"] => object_lock::get_object_retention;
    GetObjectTagging: "GET" Object ? "tagging" ["versionId"] => tagging::get_object_tagging;
    GetObject: "GET" Object ["partNumber" "versionId"] => objects::get::get_object;
    HeadObject: "HEAD" Object ["partNumber" "versionId"] => objects::get::head_object;
    PutObjectAcl: "PUT" Object ? "acl" ["versionId"] => acl::put_object_acl;
    PutObjectLegalHold: "PUT" Object ? "legal-hold" ["versionId"] => object_lock::put_object_legal_hold;
    PutObjectRetention: "PUT" Object ? "retention" ["versionId"] => object_lock::put_object_retention;
    PutObjectTagging: "PUT" Object ? "tagging" ["versionId"] => tagging::put_object_tagging;
    UploadPartCopy: "PUT" Object ? "uploadId" ["partNumber"] => objects::copy::upload_part_copy;
    UploadPart: "PUT" Object ? "uploadId" ["partNumber"] => multipart::upload_part;
    CopyObject: "PUT" Object [] => objects::copy::copy_object;
    PutObject: "PUT" Object [] => objects::put::put_object;
    DeleteObjectTagging: "DELETE" Object ? "tagging" ["versionId"] => tagging::delete_object_tagging;
    AbortMultipartUpload: "DELETE" Object ? "uploadId" [] => multipart::abort_multipart_upload;
    DeleteObject: "DELETE" Object ["versionId"] => objects::delete::delete_object;
    CreateMultipartUpload: "POST" Object ? "uploads" [] => multipart::create_multipart_upload;
    CompleteMultipartUpload: "POST" Object ? "uploadId" [] => multipart::complete_multipart_upload;
    RestoreObject: "POST" Object ? "restore" ["versionId"] => objects::restore::restore_object;
    SelectObjectContent: "POST" Object ? "select" ["select-type" "versionId"] => select::select_object_content;
    GetBucketLocation: "GET" Bucket ? "location" [] => buckets::get_bucket_location;
    GetBucketPolicy: "GET" Bucket ? "policy" [] => bucket_settings::policy::get_bucket_policy;
    PutBucketPolicy: "PUT" Bucket ? "policy" [] => bucket_settings::policy::put_bucket_policy;
    DeleteBucketPolicy: "DELETE" Bucket ? "policy" [] => bucket_settings::policy::delete_bucket_policy;
    GetBucketEncryption: "GET" Bucket ? "encryption" [] => bucket_settings::encryption::get_bucket_encryption;
    PutBucketEncryption: "PUT" Bucket ? "encryption" [] => bucket_settings::encryption::put_bucket_encryption;
    DeleteBucketEncryption: "DELETE" Bucket ? "encryption" [] => bucket_settings::encryption::delete_bucket_encryption;
    GetBucketAcl: "GET" Bucket ? "acl" [] => acl::get_bucket_acl;
    PutBucketAcl: "PUT" Bucket ? "acl" [] => acl::put_bucket_acl;
    GetBucketVersioning: "GET" Bucket ? "versioning" [] => bucket_settings::versioning::get_bucket_versioning;
    PutBucketVersioning: "PUT" Bucket ? "versioning" [] => bucket_settings::versioning::put_bucket_versioning;
    GetObjectLockConfiguration: "GET" Bucket ? "object-lock" [] => object_lock::get_object_lock_configuration;
    PutObjectLockConfiguration: "PUT" Bucket ? "object-lock" [] => object_lock::put_object_lock_configuration;
    GetBucketTagging: "GET" Bucket ? "tagging" [] => tagging::get_bucket_tagging;
    PutBucketTagging: "PUT" Bucket ? "tagging" [] => tagging::put_bucket_tagging;
    DeleteBucketTagging: "DELETE" Bucket ? "tagging" [] => tagging::delete_bucket_tagging;
    GetBucketCors: "GET" Bucket ? "cors" [] => bucket_settings::cors::get_bucket_cors;
    PutBucketCors: "PUT" Bucket ? "cors" [] => bucket_settings::cors::put_bucket_cors;
    DeleteBucketCors: "DELETE" Bucket ? "cors" [] => bucket_settings::cors::delete_bucket_cors;
    GetBucketLifecycle: "GET" Bucket ? "lifecycle" [] => bucket_settings::lifecycle::get_bucket_lifecycle;
    PutBucketLifecycle: "PUT" Bucket ? "lifecycle" [] => bucket_settings::lifecycle::put_bucket_lifecycle;
    DeleteBucketLifecycle: "DELETE" Bucket ? "lifecycle" [] => bucket_settings::lifecycle::delete_bucket_lifecycle;
    GetBucketReplication: "GET" Bucket ? "replication" [] => bucket_settings::replication::get_bucket_replication;
    PutBucketReplication: "PUT" Bucket ? "replication" [] => bucket_settings::replication::put_bucket_replication;
    DeleteBucketReplication: "DELETE" Bucket ? "replication" [] => bucket_settings::replication::delete_bucket_replication;
    GetBucketConsistency: "GET" Bucket ? "x-ntap-sg-consistency" [] => storagegrid::get_bucket_consistency;
    PutBucketConsistency: "PUT" Bucket ? "x-ntap-sg-consistency" [] => storagegrid::put_bucket_consistency;
    GetBucketLastAccessTime: "GET" Bucket ? "x-ntap-sg-lastaccesstime" [] => storagegrid::get_bucket_last_access_time;
    PutBucketLastAccessTime: "PUT" Bucket ? "x-ntap-sg-lastaccesstime" [] => storagegrid::put_bucket_last_access_time;
    GetBucketAccelerate: "GET" Bucket ? "accelerate" [] => bucket_settings::unsupported::get_bucket_accelerate;
    PutBucketAccelerate: "PUT" Bucket ? "accelerate" [] => bucket_settings::unsupported::put_bucket_accelerate;
    GetBucketLogging: "GET" Bucket ? "logging" [] => bucket_settings::unsupported::get_bucket_logging;
    PutBucketLogging: "PUT" Bucket ? "logging" [] => bucket_settings::unsupported::put_bucket_logging;
    GetBucketNotification: "GET" Bucket ? "notification" [] => bucket_settings::unsupported::get_bucket_notification;
    PutBucketNotification: "PUT" Bucket ? "notification" [] => bucket_settings::unsupported::put_bucket_notification;
    GetBucketOwnershipControls: "GET" Bucket ? "ownershipControls" [] => bucket_settings::unsupported::get_bucket_ownership_controls;
    PutBucketOwnershipControls: "PUT" Bucket ? "ownershipControls" [] => bucket_settings::unsupported::put_bucket_ownership_controls;
    DeleteBucketOwnershipControls: "DELETE" Bucket ? "ownershipControls" [] => bucket_settings::unsupported::delete_bucket_ownership_controls;
    GetBucketPolicyStatus: "GET" Bucket ? "policyStatus" [] => bucket_settings::public_access::get_bucket_policy_status;
    GetPublicAccessBlock: "GET" Bucket ? "publicAccessBlock" [] => bucket_settings::public_access::get_public_access_block;
    PutPublicAccessBlock: "PUT" Bucket ? "publicAccessBlock" [] => bucket_settings::public_access::put_public_access_block;
    DeletePublicAccessBlock: "DELETE" Bucket ? "publicAccessBlock" [] => bucket_settings::public_access::delete_public_access_block;
    GetBucketRequestPayment: "GET" Bucket ? "requestPayment" [] => bucket_settings::unsupported::get_bucket_request_payment;
    PutBucketRequestPayment: "PUT" Bucket ? "requestPayment" [] => bucket_settings::unsupported::put_bucket_request_payment;
    GetBucketWebsite: "GET" Bucket ? "website" [] => bucket_settings::unsupported::get_bucket_website;
    DeleteBucketWebsite: "DELETE" Bucket ? "website" [] => bucket_settings::unsupported::delete_bucket_website;
    ListObjectVersions: "GET" Bucket ? "versions"
        ["prefix" "delimiter" "encoding-type" "max-keys" "key-marker" "version-id-marker"] => listing::versions::list_object_versions;
    ListMultipartUploads: "GET" Bucket ? "uploads"
        ["prefix" "delimiter" "encoding-type" "max-uploads" "key-marker" "upload-id-marker"] => listing::uploads::list_multipart_uploads;
    ListObjectsV2: "GET" Bucket ? "list-type"
        ["prefix" "delimiter" "encoding-type" "max-keys" "continuation-token" "start-after" "fetch-owner"] => listing::objects::list_objects_v2;
    ListObjects: "GET" Bucket ["prefix" "delimiter" "encoding-type" "max-keys" "marker"] => listing::objects::list_objects;
    HeadBucket: "HEAD" Bucket [] => buckets::head_bucket;
    CreateBucket: "PUT" Bucket [] => buckets::create_bucket;
    DeleteBucket: "DELETE" Bucket [] => buckets::delete_bucket;
    DeleteObjects: "POST" Bucket ? "delete" [] => objects::delete::delete_objects;
    PostObject: "POST" Bucket [] => objects::post::post_object;
    GetUsage: "GET" Service ? "x-ntap-sg-usage" [] => storagegrid::get_usage;
    ListBuckets: "GET" Service ["prefix" "max-buckets" "continuation-token" "bucket-region"] => buckets::list_buckets;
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
