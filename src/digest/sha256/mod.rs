//! SHA-256, for request signatures and signed bodies.
//!
//! The `sha2` crate hashes a single stream. `sha_ni` has a kernel for two streams and `avx512` one for 16,
//! and `algorithm` chooses among them. `state` has the types and constants that they share.

mod algorithm;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod sha_ni;
mod state;

pub use algorithm::Sha256;
