//! Hashes and checksums. Nothing here does I/O.
//!
//! - `md5` (for ETags) and `sha256` (for signatures) can hash many streams at once, one in each SIMD lane.
//!   `hasher` does the buffering and padding of both, `lanes` assigns streams to lanes, and `avx512` has the
//!   vector code that they share. `conformance` tests their kernels.
//! - `checksum` has the checksums of the S3 API, and `crc_combine` joins the CRCs of an upload's parts.
//! - `crc` has the CRCs that guard stored bytes.
//! - `mac` has the HMACs for signatures.
//!
//! The benchmark includes this folder by its path, so it must use nothing else of the crate.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod checksum;
#[cfg(test)]
mod conformance;
mod crc;
mod crc_combine;
mod hasher;
mod lanes;
mod mac;
mod md5;
mod sha256;

pub use checksum::{Checksum, ChecksumAlgorithm, Checksummer};
#[cfg(test)]
pub use conformance::report_skipped_kernel;
pub use crc::{crc32, crc32c, salted_crc64};
pub use mac::{HmacKey, equal_in_constant_time, hmac_sha1};
pub use md5::Md5;
pub use sha256::Sha256;
