//! Signature Version 4.
//!
//! `parse` reads what the request says about its signature. `verify` rebuilds the `canonical` request, signs
//! it with a key from `signing_keys`, and compares the result.

mod canonical;
mod parse;
mod signing_keys;
mod verify;

pub use parse::{ALGORITHM, ParsedSignature, split_credential};
pub use signing_keys::{SigningKeyCache, derive_signing_key};
pub use verify::{check_unsigned_headers, payload_hash, sign, verify};
