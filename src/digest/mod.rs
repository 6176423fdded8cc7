//! Hashes and checksums: MD5 for ETags, the checksums of the S3 API, the CRCs that guard stored
//! bytes, and SHA-256 for signatures. Nothing here does I/O.

mod checksum;
mod checksummer;
mod crc;
mod crc_join;
mod md5;
mod sha256;

pub use checksum::{Checksum, ChecksumAlgorithm};
pub use checksummer::Checksummer;
pub use crc::{crc32c, salted_crc64};
pub use md5::{Md5, md5};
pub use sha256::{HmacKey, Sha256, equal_in_constant_time, sha256};
