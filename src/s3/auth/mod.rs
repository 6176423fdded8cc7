//! Authentication: who sent a request, according to its signature, and what the signature promises about the
//! body. What the caller may do is decided later, in `authorization`.
//!
//! - `request` and `form` are the entry points: for an ordinary request, and for a browser's POST form.
//! - `v4` and `v2` parse and verify the two versions of AWS's signature.
//! - `caller` and `payload` hold the results: the [`Caller`], and the [`Payload`] that says how to verify the
//!   body.
//! - `signature` and `time` hold the checks and errors that both versions share.

mod caller;
mod form;
mod payload;
mod request;
mod signature;
mod time;
mod v2;
mod v4;

pub use caller::Caller;
pub use form::authenticate_form;
pub use payload::{ChunkSigner, Payload, parse_signature};
pub use request::authenticate;
#[cfg(any(test, fuzzing))]
pub use v4::ParsedSignature;
pub use v4::{SigningKeyCache, sign as sign_v4};
