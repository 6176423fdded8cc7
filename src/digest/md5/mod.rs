//! MD5, for ETags.

mod algorithm;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod rounds;
mod scalar;

pub use algorithm::Md5;
