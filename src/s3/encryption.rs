//! The headers of SSE and SSE-C. A customer's key is in no error, no log and no record.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use zeroize::Zeroizing;

use super::call::Call;
use super::error::{Code, S3Error, not_implemented};
use super::target::invalid_argument;
use crate::catalog::Bucket;
use crate::cipher::WrappingKey;
use crate::digest::Md5;
use crate::http::{Request, Response};
use crate::store::{Attributes, Encryption, Store, WrappedKey};

pub const SERVER_SIDE: &str = "x-amz-server-side-encryption";
pub const CUSTOMER_ALGORITHM: &str = "x-amz-server-side-encryption-customer-algorithm";
pub const CUSTOMER_KEY: &str = "x-amz-server-side-encryption-customer-key";
pub const CUSTOMER_KEY_MD5: &str = "x-amz-server-side-encryption-customer-key-md5";

pub fn customer_key(call: &Call<'_, '_>) -> Result<Option<WrappingKey>, S3Error> {
    let request = call.request;
    if request.headers_from("x-amz-server-side-encryption-customer-").next().is_none() {
        return Ok(None);
    }
    if !call.origin().is_secure {
        return Err(
            Code::InvalidRequest.because("A customer's key must be sent over TLS. Take this one as exposed.")
        );
    }
    let refusal =
        |name, rule| Code::InvalidArgument.because(format!("{name} {rule}.")).with("ArgumentName", name);
    let header = |name| {
        request
            .header(name)
            .ok_or_else(|| refusal(name, "is needed with the other headers of a customer's key"))
    };
    if request.header(SERVER_SIDE).is_some() {
        return Err(refusal(SERVER_SIDE, "can't be combined with a customer's key"));
    }
    if header(CUSTOMER_ALGORITHM)? != b"AES256" {
        return Err(
            Code::InvalidEncryptionAlgorithmError.because(format!("{CUSTOMER_ALGORITHM} must be AES256."))
        );
    }
    let key = Zeroizing::new(BASE64_STANDARD.decode(header(CUSTOMER_KEY)?).unwrap_or_default());
    let key = key.as_array().ok_or_else(|| refusal(CUSTOMER_KEY, "must be 32 bytes in base64"))?;
    if header(CUSTOMER_KEY_MD5)? != BASE64_STANDARD.encode(Md5::of(key)).as_bytes() {
        return Err(refusal(CUSTOMER_KEY_MD5, "must be the key's MD5 in base64"));
    }
    Ok(Some(WrappingKey::from_bytes(key)))
}

/// For a new object: as the request asks, or else its bucket, or else the node.
pub fn new_key(
    call: &Call<'_, '_>,
    bucket: &Bucket,
    customer: Option<&WrappingKey>,
) -> Result<Option<WrappedKey>, S3Error> {
    let encryption = match (customer, call.request.header(SERVER_SIDE)) {
        (Some(customer), _) => return Ok(Some(Store::new_customer_key(customer))),
        (_, Some(algorithm)) => check_algorithm(SERVER_SIDE, algorithm).map(|()| Encryption::Requested)?,
        _ if bucket.encrypts => Encryption::Requested,
        _ if call.service.encrypts_all => Encryption::NodeWide,
        _ => return Ok(None),
    };
    Ok(Some(call.store().new_key(encryption)))
}

pub fn check_algorithm(name: &str, algorithm: &[u8]) -> Result<(), S3Error> {
    match algorithm {
        b"AES256" => Ok(()),
        b"aws:kms" | b"aws:kms:dsse" => Err(not_implemented("encryption with KMS keys")),
        other => Err(invalid_argument(name, other, "must be AES256")),
    }
}

pub fn add_headers(response: Response, attributes: &Attributes, request: &Request) -> Response {
    match attributes.encryption() {
        None | Some(Encryption::NodeWide) => response,
        Some(Encryption::Requested) => response.header(SERVER_SIDE, "AES256"),
        Some(Encryption::Customer) => {
            let response = response.header(CUSTOMER_ALGORITHM, "AES256");
            request
                .header(CUSTOMER_KEY_MD5)
                .into_iter()
                .fold(response, |response, md5| response.header(CUSTOMER_KEY_MD5, md5))
        }
    }
}
