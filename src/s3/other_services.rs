//! Recognizes requests that tools send to an S3 endpoint but mean for another service, such as STS.
//!
//! Each gets an error in that service's own format, because its client would show an S3 error as "Unknown".

use super::error::{Code, ErrorFormat, S3Error};
use super::uri::{Query, Target};
use crate::http::{Request, split};

/// The prefixes of MinIO's own APIs, below `/minio/`.
const MINIO_PATHS: [&str; 5] = ["admin/v", "kms/v", "health/", "v2/metrics/", "metrics/v"];

fn not_served(code: Code, service: &str, format: ErrorFormat) -> S3Error {
    code.because(format!("This is Penstock's S3 endpoint. It does not serve {service}.")).with_format(format)
}

/// Refuses a request for the S3 Control API.
///
/// This looks at the path as it was sent, because S3 Control puts the account in the host, where S3 puts the
/// bucket. A real request for a bucket named `v20180820` would not have `x-amz-account-id`.
pub fn check_s3_control(request: &Request) -> Result<(), S3Error> {
    if request.target().0.starts_with("/v20180820/") && request.header("x-amz-account-id").is_some() {
        // This status makes Terraform fall back to S3's own API for a bucket's tags.
        return Err(not_served(Code::MethodNotAllowed, "the S3 Control API", ErrorFormat::Query));
    }
    Ok(())
}

/// Returns a clearer error if the request was not meant for S3. It is only for a request that has failed and
/// names no existing bucket.
pub fn explain(request: &Request, target: &Target) -> Option<S3Error> {
    let (bucket, key) = target.bucket_and_key();
    if bucket == "minio"
        && target.host_bucket().is_empty()
        && MINIO_PATHS.iter().any(|path| key.starts_with(path))
    {
        let service = "MinIO's administration API; use the penstock command, or OPTIONS / as a health check";
        return Some(not_served(Code::NotImplemented, service, ErrorFormat::Minio));
    }
    let is_urlencoded = |kind: &[u8]| kind.starts_with(b"application/x-www-form-urlencoded");
    let service = match signed_service(request, &target.query) {
        Some("s3") => return None,
        Some(service) => service,
        // STS's AssumeRoleWithWebIdentity has no signature that would name the service.
        None if (request.method(), bucket) == ("POST", "")
            && (target.query.has("Action") || request.header("content-type").is_some_and(is_urlencoded)) =>
        {
            "sts"
        }
        None => return None,
    };
    let format =
        if request.header("x-amz-target").is_some() { ErrorFormat::Json } else { ErrorFormat::Query };
    Some(not_served(Code::NotImplemented, &format!("the service {service:.40}"), format))
}

/// Returns the service in a Version 4 credential, which ends in `SERVICE/aws4_request`.
fn signed_service<'a>(request: &'a Request, query: &'a Query) -> Option<&'a str> {
    let header = request.header("authorization").and_then(|header| str::from_utf8(header).ok());
    let (scope, _) = header.or(query.get("X-Amz-Credential"))?.split_once("/aws4_request")?;
    split(scope, b'/').last()
}
