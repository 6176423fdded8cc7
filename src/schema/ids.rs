//! The names of shards, objects and data.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::version::VersionId;
use crate::catalog::BucketId;
use crate::runtime::mailbox::CoreId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ShardId(pub u16);

impl ShardId {
    /// The core that runs this shard. Shards are assigned to the cores round-robin.
    pub fn core(self, cores: usize) -> CoreId {
        CoreId(usize::from(self.0) % cores)
    }
}

/// An object's bucket and key.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ObjectName {
    pub bucket: BucketId,
    pub key: String,
}

impl ObjectName {
    /// Picks the object's shard, modulo the number of shards. So this function is part of the format.
    pub fn hash(&self) -> u64 {
        xxh3_64_with_seed(self.key.as_bytes(), self.bucket.0)
    }
}

/// Names one body, or one multipart upload and the object that it becomes. An id that a shard makes later
/// sorts later, so ids also give queues their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DataId {
    /// The node's count of starts when the id was made.
    pub boot: u32,
    pub serial: u64,
}

impl DataId {
    pub const BYTES: usize = 12;
    /// This many of the lowest bits of a serial are the id of the shard that made it.
    pub const SHARD_BITS: u32 = 10;

    pub fn shard(self) -> ShardId {
        ShardId((self.serial % (1 << Self::SHARD_BITS)) as u16)
    }

    /// Makes the id fit to name an upload. Clients see that in hexadecimal, and some parse a text of only
    /// digits as a number. So the serial's highest digit, which no count reaches, is set to `a`.
    pub fn for_upload(self) -> Self {
        Self { serial: self.serial | 0xa << 60, ..self }
    }

    pub fn is_from_before_boot(self, boot: u32) -> bool {
        self.boot < boot
    }

    /// The id as it appears in keys. It is big-endian, so that keys sort as ids do.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..4].copy_from_slice(&self.boot.to_be_bytes());
        bytes[4..].copy_from_slice(&self.serial.to_be_bytes());
        bytes
    }

    pub fn from_bytes([a, b, c, d, serial @ ..]: [u8; Self::BYTES]) -> Self {
        Self { boot: u32::from_be_bytes([a, b, c, d]), serial: u64::from_be_bytes(serial) }
    }
}

/// The version or unfinished upload, among those of one key, that some data belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum DataOwner {
    Version(VersionId),
    Upload(DataId),
}
