//! Compares a signature with the expected one, and builds the errors for a signature that fails.

use crate::digest::equal_in_constant_time;
use crate::s3::encoding;
use crate::s3::error::{Code, S3Error};

/// Compares a Version 4 signature in constant time. `given` is hexadecimal.
pub fn signature_matches(expected: &[u8; 32], given: &[u8]) -> bool {
    encoding::parse_hex::<32>(given).is_some_and(|given| equal_in_constant_time(expected, &given))
}

/// Builds `SignatureDoesNotMatch`. As at AWS, it shows the string that the node signed, for debugging the
/// client.
pub fn signature_mismatch(message: &'static str, string_to_sign: &[u8], signature: &[u8]) -> S3Error {
    let error = Code::SignatureDoesNotMatch.because(message);
    error
        .with("StringToSign", without_customer_keys(&String::from_utf8_lossy(string_to_sign)))
        .with("SignatureProvided", String::from_utf8_lossy(signature))
}

/// Builds the error for a header that the signature must cover but doesn't.
pub fn unsigned_header(header: &str) -> S3Error {
    Code::AccessDenied
        .because(format!("The header {header} must be signed."))
        .with("HeadersNotSigned", header)
}

/// Hides any SSE-C key in signed text that an error repeats, because clients and proxies log errors.
pub fn without_customer_keys(canonical: &str) -> String {
    let hide = |piece: &str| match piece
        .to_ascii_lowercase()
        .find("-customer-key")
        .map(|at| at + "-customer-key".len())
    {
        Some(end) if piece[end..].starts_with([':', '=']) => {
            format!("{}(hidden){}", &piece[..=end], &piece[piece.trim_end_matches(['\n', '&']).len()..])
        }
        _ => piece.into(),
    };
    canonical.split_inclusive(['\n', '&']).map(hide).collect()
}
