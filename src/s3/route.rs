//! Which operation a request asks for. One that we don't know never falls through to another.

use super::call::Call;
use super::error::{Code, S3Error, not_implemented};
use super::operations::{bucket_settings, buckets, delete, get, listing, multipart, multipart_listing, put};
use super::reply::Reply;
use super::target::{Target, stands_for_header};
use crate::http::Request;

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
            parameters: &[$($selector,)? $($parameter,)*],
        },)*];

        impl Operation {
            /// Each is boxed, so that an idle connection isn't as large as the largest.
            pub async fn run(self, call: Call<'_, '_>) -> Result<Reply, S3Error> {
                match self {
                    $(Self::$operation => Box::pin($function(call)).await.map(Reply::from),)*
                }
            }
        }
    };
}

routes! {
    ListParts: "GET" Object ? "uploadId" ["max-parts" "part-number-marker"] => multipart_listing::list_parts;
    GetObject: "GET" Object ["partNumber" "versionId"] => get::get_object;
    HeadObject: "HEAD" Object ["partNumber" "versionId"] => get::head_object;
    UploadPart: "PUT" Object ? "uploadId" ["partNumber"] => multipart::upload_part;
    PutObject: "PUT" Object [] => put::put_object;
    AbortMultipartUpload: "DELETE" Object ? "uploadId" [] => multipart::abort;
    DeleteObject: "DELETE" Object ["versionId"] => delete::delete_object;
    CreateMultipartUpload: "POST" Object ? "uploads" [] => multipart::create;
    CompleteMultipartUpload: "POST" Object ? "uploadId" [] => multipart::complete;
    GetBucketLocation: "GET" Bucket ? "location" [] => buckets::get_location;
    GetBucketPolicy: "GET" Bucket ? "policy" [] => bucket_settings::get_policy;
    PutBucketPolicy: "PUT" Bucket ? "policy" [] => bucket_settings::put_policy;
    DeleteBucketPolicy: "DELETE" Bucket ? "policy" [] => bucket_settings::delete_policy;
    GetBucketEncryption: "GET" Bucket ? "encryption" [] => bucket_settings::get_encryption;
    PutBucketEncryption: "PUT" Bucket ? "encryption" [] => bucket_settings::put_encryption;
    DeleteBucketEncryption: "DELETE" Bucket ? "encryption" [] => bucket_settings::delete_encryption;
    ListMultipartUploads: "GET" Bucket ? "uploads"
        ["prefix" "delimiter" "encoding-type" "max-uploads" "key-marker" "upload-id-marker"] => multipart_listing::list_uploads;
    ListObjectsV2: "GET" Bucket ? "list-type"
        ["prefix" "delimiter" "encoding-type" "max-keys" "continuation-token" "start-after" "fetch-owner"] => listing::list_objects_v2;
    ListObjects: "GET" Bucket ["prefix" "delimiter" "encoding-type" "max-keys" "marker"] => listing::list_objects;
    HeadBucket: "HEAD" Bucket [] => buckets::head;
    CreateBucket: "PUT" Bucket [] => buckets::create;
    DeleteBucket: "DELETE" Bucket [] => buckets::delete;
    DeleteObjects: "POST" Bucket ? "delete" [] => delete::delete_objects;
    ListBuckets: "GET" Service ["prefix" "max-buckets" "continuation-token" "bucket-region"] => buckets::list;
}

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
    "tagging",
    "torrent",
    "uploadId",
    "uploads",
    "versionId",
    "versioning",
    "versions",
    "website",
];

pub fn operation(request: &Request, target: &Target) -> Result<Operation, S3Error> {
    let method = request.method();
    let level = match target.bucket_and_key() {
        ("", "") => Level::Service,
        (_, "") => Level::Bucket,
        _ => Level::Object,
    };
    let fits = |route: &&Route| {
        route.method == method
            && route.level == level
            && route.selector.is_none_or(|name| target.query.has(name))
    };
    let route = ROUTES.iter().find(fits);
    let is_foreign = |&(name, value): &(&str, &str)| {
        if name == "x-id"
            || stands_for_header(name)
            || route.is_some_and(|route| route.parameters.contains(&name))
        {
            return false;
        }
        // As at AWS, a read may carry parameters of the caller's own, such as one that defeats a cache.
        let is_stray =
            matches!(method, "GET" | "HEAD") && (!value.is_empty() || name.starts_with("response-"));
        !is_stray || SUBRESOURCES.contains(&name) || name.starts_with("x-ntap-sg-")
    };
    // Answered with a list of buckets, such a client would take its bucket for empty.
    if level == Level::Service
        && ["list-type", "delimiter", "marker", "max-keys", "encoding-type"]
            .iter()
            .any(|name| target.query.has(name))
    {
        return Err(virtual_host());
    }
    match (target.query.iter().find(is_foreign), route) {
        (Some((name, _)), _) => {
            Err(not_implemented(format_args!("{method} with the parameter ?{name} here")))
        }
        (None, Some(route)) => Ok(route.operation),
        (None, None) if method == "POST" && level == Level::Bucket => Err(not_implemented("uploads by POST")),
        (None, None) if method == "OPTIONS" => Err(not_implemented("CORS")),
        (None, None) => Err(Code::MethodNotAllowed
            .because("The method is not allowed on this resource.")
            .with("Method", method)),
    }
}

pub fn virtual_host() -> S3Error {
    not_implemented("a bucket's name in the host; set the client to path-style addressing")
}
