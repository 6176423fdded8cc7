//! SHA-256, for requests and signed bodies. One stream is left to the `sha2` crate.

mod algorithm;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod sha_ni;
mod state;

pub use algorithm::Sha256;
