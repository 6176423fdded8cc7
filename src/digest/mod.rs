//! Hashes and checksums: MD5 for ETags, the checksums of the S3 API, the CRCs that guard stored
//! bytes, and SHA-256 for signatures. Nothing here does I/O.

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
