//! MD5, for ETags.
//!
//! `rounds` has the compression function as a macro. `scalar`, `avx2` and `avx512` each expand it into
//! kernels for their instruction set, and `algorithm` chooses among those.

mod algorithm;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod rounds;
mod scalar;

pub use algorithm::Md5;
