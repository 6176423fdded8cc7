//! Refuses the headers that ask for something Penstock doesn't do, so that none is silently ignored.

use super::consistency::parse_consistency;
use super::encryption::{self, CUSTOMER_ALGORITHM, CUSTOMER_KEY, CUSTOMER_KEY_MD5};
use super::{acl, object_lock, replication, tags};
use crate::http::Request;
use crate::s3::error::{Code, S3Error, not_implemented};
use crate::s3::route::Operation::{self, *};

/// Prefixes of the headers that are refused, apart from the cases that `check_amz_header` accepts first.
const NOT_IMPLEMENTED: &[&str] = &[
    "x-amz-if-match-",
    "x-amz-mfa",
    "x-amz-object-lock-",
    "x-amz-rename-source",
    "x-amz-server-side-encryption-",
    "x-amz-write-offset-bytes",
];

/// Asks MinIO and AWS's Snowball to unpack an archive, and to store its files instead.
const SNOWBALL: &str = "x-amz-meta-snowball-auto-extract";
/// Asks MinIO to delete everything in a bucket, or every version under a prefix.
pub const FORCE_DELETE: &str = "x-minio-force-delete";

/// Prefixes of the headers that describe an object. A POST form must send these as fields.
const ONLY_AS_FIELDS: &[&str] = &[
    "x-amz-checksum-",
    "x-amz-meta-",
    "x-amz-sdk-checksum-algorithm",
    encryption::SERVER_SIDE,
    "x-amz-storage-class",
];

/// Fails if the request has a header that `operation` can't honour. `writes_replicas` says whether the
/// caller's key may write replicas.
pub fn check(operation: Operation, request: &Request, writes_replicas: bool) -> Result<(), S3Error> {
    request.headers_with_prefix("x-amz-").try_for_each(|(name, value)| match name {
        replication::HEADER => replication::check_header(operation, request, writes_replicas),
        // The first release stored this header as user metadata, and such an object must still replicate.
        SNOWBALL if replication::has_replica_header(request) => Ok(()),
        _ => check_amz_header(operation, name, value),
    })?;
    request
        .headers_with_prefix("x-minio-")
        .try_for_each(|(name, value)| check_minio_header(operation, name, value))?;
    let unsupported_conditions: &[&str] = match operation {
        PutObject | CopyObject | CompleteMultipartUpload => &[],
        _ if matches!(request.method(), "GET" | "HEAD") => &[],
        DeleteObject => &["if-none-match"],
        _ => &["if-match", "if-none-match"],
    };
    if let Some(name) = unsupported_conditions.iter().find(|name| request.header(name).is_some()) {
        return Err(not_implemented(format_args!("{name} on {operation:?}")));
    }
    match request.header("consistency-control") {
        Some(value)
            if !matches!(
                operation,
                GetObjectAcl | PutObjectLegalHold | PutObjectRetention | SelectObjectContent
            ) =>
        {
            parse_consistency("Consistency-Control", value).map(drop)
        }
        _ => Ok(()),
    }
}

fn check_minio_header(operation: Operation, name: &str, value: &[u8]) -> Result<(), S3Error> {
    match (operation, name) {
        _ if value.eq_ignore_ascii_case(b"false") => Ok(()),
        // These are harmless: creating one's own bucket again succeeds anyway, and so does deleting an empty
        // bucket.
        (CreateBucket, "x-minio-force-create") | (DeleteBucket, FORCE_DELETE) => Ok(()),
        _ => Err(not_implemented(format_args!("MinIO's header {name:.100}"))),
    }
}

fn check_amz_header(operation: Operation, name: &str, value: &[u8]) -> Result<(), S3Error> {
    // These operations check an ACL themselves, once they know the bucket's owner.
    let takes_acl =
        matches!(operation, PutObject | CopyObject | CreateMultipartUpload | PutBucketAcl | PutObjectAcl);
    let not_implemented = || not_implemented(format_args!("the header {name} on {operation:?}"));
    let describes_object = matches!(
        operation,
        PutObject
            | CopyObject
            | CreateMultipartUpload
            | UploadPart
            | UploadPartCopy
            | CompleteMultipartUpload
    );
    match (name, value) {
        ("x-amz-content-sha256" | "x-amz-date", _) => Ok(()),
        _ if operation == PostObject && ONLY_AS_FIELDS.iter().any(|prefix| name.starts_with(prefix)) => {
            Err(Code::NotImplemented.because(format!("A form takes {name} as a field, not as a header.")))
        }
        ("x-amz-acl", b"" | b"private" | b"bucket-owner-full-control") => Ok(()),
        _ if !takes_acl && (name == "x-amz-acl" || name.starts_with("x-amz-grant-")) => {
            Err(acl::not_supported())
        }
        ("x-amz-storage-class", b"" | b"STANDARD" | b"REDUCED_REDUNDANCY") => Ok(()),
        ("x-amz-storage-class", _) => {
            Err(Code::InvalidStorageClass
                .because("The storage class must be STANDARD or REDUCED_REDUNDANCY."))
        }
        ("x-amz-website-redirect-location", _) => {
            Err(Code::XNotImplemented.because("Website redirects are not supported."))
        }
        ("x-amz-object-ownership", _) if value != b"BucketOwnerEnforced" => Err(not_implemented()),
        ("x-amz-bucket-namespace", _) if value != b"global" => Err(not_implemented()),
        (SNOWBALL, _)
            if matches!(operation, PutObject | CreateMultipartUpload)
                && value.eq_ignore_ascii_case(b"true") =>
        {
            Err(not_implemented())
        }
        (tags::HEADER, [_, ..]) if !describes_object => Err(not_implemented()),
        _ if describes_object && object_lock::is_known_header(name) => Ok(()),
        ("x-amz-server-side-encryption-bucket-key-enabled", b"false") => Ok(()),
        (CUSTOMER_ALGORITHM | CUSTOMER_KEY | CUSTOMER_KEY_MD5, _) => Ok(()),
        _ if NOT_IMPLEMENTED.iter().any(|prefix| name.starts_with(prefix)) => Err(not_implemented()),
        _ => Ok(()),
    }
}
