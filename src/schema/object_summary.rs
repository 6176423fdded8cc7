//! What is known of an object or a part once all its bytes have arrived: its size, ETag and checksum.

use serde::{Deserialize, Serialize};

use crate::digest::{Checksum, ChecksumAlgorithm};
use crate::runtime::clock::UnixMillis;

/// What every listing shows of an object.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub size: u64,
    pub modified: UnixMillis,
    pub etag: ETag,
    /// Whether a cloud pool has a verified copy of the whole object.
    pub is_in_pool: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ETag {
    /// The MD5 of the content or, for a multipart object, of its parts' MD5s.
    pub md5: [u8; 16],
    /// The number of parts, or zero unless the object is multipart.
    pub parts: u16,
}

/// The value of an object's `x-amz-checksum-*` header.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ObjectChecksum {
    pub value: Checksum,
    /// Whether the checksum was computed over the parts' checksums instead of the content.
    pub composite: bool,
}

/// The kind of an [`ObjectChecksum`], without its value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChecksumSpec {
    pub algorithm: ChecksumAlgorithm,
    pub composite: bool,
}
