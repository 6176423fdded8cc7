//! Refuses the headers that ask for something we don't do, so that none is ignored in silence.

use super::encryption::{CUSTOMER_ALGORITHM, CUSTOMER_KEY, CUSTOMER_KEY_MD5};
use super::error::{Code, S3Error, not_implemented};
use super::route::Operation;
use super::target::invalid_argument;
use crate::http::Request;

/// Each stands for all headers that begin with it.
const NOT_IMPLEMENTED: &[&str] = &[
    "x-amz-copy-source",
    "x-amz-if-match-",
    "x-amz-mfa",
    "x-amz-object-lock-",
    "x-amz-rename-source",
    "x-amz-server-side-encryption-",
    "x-amz-tagging",
    "x-amz-write-offset-bytes",
];

const CONSISTENCIES: [&[u8]; 5] =
    [b"all", b"strong-global", b"strong-site", b"read-after-new-write", b"available"];

pub fn headers(operation: Operation, request: &Request) -> Result<(), S3Error> {
    request.headers_from("x-amz-").try_for_each(|(name, value)| amz_header(name, value))?;
    if !matches!(request.method(), "GET" | "HEAD")
        && let Some(name) =
            ["if-match", "if-none-match"].into_iter().find(|name| request.header(name).is_some())
    {
        return Err(not_implemented(format_args!("{name} on {operation:?}")));
    }
    // One node is strongly consistent, which satisfies them all.
    match request.header("consistency-control") {
        Some(value) if !CONSISTENCIES.contains(&value) => Err(invalid_argument(
            "Consistency-Control",
            value,
            "must be all, strong-global, strong-site, read-after-new-write or available",
        )),
        _ => Ok(()),
    }
}

fn amz_header(name: &str, value: &[u8]) -> Result<(), S3Error> {
    let no_acls = || {
        Code::AccessControlListNotSupported
            .because("There are no ACLs: the bucket's owner owns every object.")
    };
    let not_implemented = || not_implemented(format_args!("the header {name}"));
    match (name, value) {
        ("x-amz-acl", b"" | b"private" | b"bucket-owner-full-control") => Ok(()),
        ("x-amz-acl", _) => Err(no_acls()),
        _ if name.starts_with("x-amz-grant-") => Err(no_acls()),
        // With one drive both classes get one copy.
        ("x-amz-storage-class", b"" | b"STANDARD" | b"REDUCED_REDUNDANCY") => Ok(()),
        ("x-amz-storage-class", _) => {
            Err(Code::InvalidStorageClass
                .because("The storage class must be STANDARD or REDUCED_REDUNDANCY."))
        }
        ("x-amz-website-redirect-location", _) => {
            Err(Code::XNotImplemented.because("Website redirects are not supported."))
        }
        ("x-amz-bucket-object-lock-enabled", _) if !value.eq_ignore_ascii_case(b"false") => {
            Err(not_implemented())
        }
        ("x-amz-object-ownership", _) if value != b"BucketOwnerEnforced" => Err(not_implemented()),
        ("x-amz-tagging", b"") | ("x-amz-server-side-encryption-bucket-key-enabled", b"false") => Ok(()),
        (CUSTOMER_ALGORITHM | CUSTOMER_KEY | CUSTOMER_KEY_MD5, _) => Ok(()),
        _ if NOT_IMPLEMENTED.iter().any(|prefix| name.starts_with(prefix)) => Err(not_implemented()),
        _ => Ok(()),
    }
}
