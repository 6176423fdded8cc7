//! The headers of server-side encryption, with the node's key (SSE) or a customer's key (SSE-C). A customer's
//! key must never appear in an error, a log or anything stored.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use zeroize::Zeroizing;

use crate::catalog::Bucket;
use crate::cipher::WrappingKey;
use crate::digest::Md5;
use crate::http::{Origin, Request, Response};
use crate::s3::error::{Code, S3Error, invalid_argument, not_implemented};
use crate::schema::{Attributes, EncryptionKind};

pub const SERVER_SIDE: &str = "x-amz-server-side-encryption";
pub const CUSTOMER_ALGORITHM: &str = "x-amz-server-side-encryption-customer-algorithm";
pub const CUSTOMER_KEY: &str = "x-amz-server-side-encryption-customer-key";
pub const CUSTOMER_KEY_MD5: &str = "x-amz-server-side-encryption-customer-key-md5";

/// Returns the request's SSE-C key, if it has one. Fails if the key was not sent over TLS.
pub fn customer_key(request: &Request, origin: Origin) -> Result<Option<WrappingKey>, S3Error> {
    if request.headers_with_prefix("x-amz-server-side-encryption-customer-").next().is_none() {
        return Ok(None);
    }
    let key = parse_key(request, origin, [CUSTOMER_ALGORITHM, CUSTOMER_KEY, CUSTOMER_KEY_MD5])?;
    if request.header(SERVER_SIDE).is_some() {
        return Err(invalid_header(SERVER_SIDE, "can't be combined with a customer's key"));
    }
    Ok(Some(key))
}

/// Returns the SSE-C key for the source of a copy, if the request has one.
pub fn source_customer_key(request: &Request, origin: Origin) -> Result<Option<WrappingKey>, S3Error> {
    let names = [
        "x-amz-copy-source-server-side-encryption-customer-algorithm",
        "x-amz-copy-source-server-side-encryption-customer-key",
        "x-amz-copy-source-server-side-encryption-customer-key-md5",
    ];
    names
        .iter()
        .any(|name| request.header(name).is_some())
        .then(|| parse_key(request, origin, names))
        .transpose()
}

/// Like `invalid_argument`, but does not repeat the header's value, which may be a customer's key.
fn invalid_header(name: &str, rule: &str) -> S3Error {
    Code::InvalidArgument.because(format!("{name} {rule}.")).with("ArgumentName", name)
}

fn parse_key(
    request: &Request,
    origin: Origin,
    [algorithm, key_name, md5]: [&str; 3],
) -> Result<WrappingKey, S3Error> {
    if !origin.is_secure {
        return Err(
            Code::InvalidRequest.because("A customer's key must be sent over TLS. Take this one as exposed.")
        );
    }
    let header = |name| {
        request
            .header(name)
            .ok_or_else(|| invalid_header(name, "is needed with the other headers of a customer's key"))
    };
    if header(algorithm)? != b"AES256" {
        return Err(Code::InvalidEncryptionAlgorithmError.because(format!("{algorithm} must be AES256.")));
    }
    let key = Zeroizing::new(BASE64_STANDARD.decode(header(key_name)?).unwrap_or_default());
    let key = key.as_array().ok_or_else(|| invalid_header(key_name, "must be 32 bytes in base64"))?;
    if header(md5)? != BASE64_STANDARD.encode(Md5::of(key)).as_bytes() {
        return Err(invalid_header(md5, "must be the key's MD5 in base64"));
    }
    Ok(WrappingKey::from_bytes(key))
}

/// Fails if the bucket blocks writes with SSE-C. The objects that it holds already stay readable.
pub fn check_customer_key_allowed(bucket: &Bucket) -> Result<(), S3Error> {
    if bucket.settings.blocks_customer_keys == Some(true) {
        return Err(Code::AccessDenied.because("The bucket's encryption settings block writes with SSE-C."));
    }
    Ok(())
}

pub fn check_algorithm(name: &str, algorithm: &[u8]) -> Result<(), S3Error> {
    match algorithm {
        b"AES256" => Ok(()),
        b"aws:kms" | b"aws:kms:dsse" => Err(not_implemented("encryption with KMS keys")),
        other => Err(invalid_argument(name, other, "must be AES256")),
    }
}

/// Adds the headers that say how an object is encrypted. The node-wide encryption is not shown to clients.
pub fn add_headers(response: Response, attributes: &Attributes, request: &Request) -> Response {
    match attributes.encryption() {
        None | Some(EncryptionKind::NodeWide) => response,
        Some(EncryptionKind::Requested) => response.header(SERVER_SIDE, "AES256"),
        Some(EncryptionKind::Customer) => {
            let response = response.header(CUSTOMER_ALGORITHM, "AES256");
            request
                .header(CUSTOMER_KEY_MD5)
                .into_iter()
                .fold(response, |response, md5| response.header(CUSTOMER_KEY_MD5, md5))
        }
    }
}
