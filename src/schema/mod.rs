//! What a shard keeps in its index: the values of its rows here, and their [`keys`] beside them.
//!
//! The order of the fields and variants of these types is the format on the drives.

pub mod afar;
pub mod brief;
pub mod chore;
pub mod chunk;
pub mod keys;
pub mod lock;
#[cfg(test)]
mod pinned;
pub mod tally;
pub mod version;
pub mod via;

use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::catalog::{BucketId, Tags, TenantId};
use crate::cipher::Sealed;
use crate::digest::{Checksum, ChecksumAlgorithm};
use crate::runtime::clock::UnixMillis;
use crate::runtime::mailbox::CoreId;

pub use afar::{
    ChangeTimes, PoolCopy, RemoteState, Replica, ReplicationState, ReplicationStatus, TieringStage,
};
pub use brief::{HeadPrefix, SkippedTags, VersionPrefix};
pub use chore::{QueueEntry, QueueEntryKind, RemoteFailure, RemoteUpload, RetryState};
pub use chunk::{BLOCK, BlockEncryption, Chunk, crc};
pub use lock::VersionLock;
pub use tally::{BucketCounter, RemoteCounter};
pub use version::{DeleteMarker, SequenceNumber, Version, VersionId};
pub use via::{Hop, Origins, Via};

/// Names one body, or one multipart upload and the object that it becomes. Later ids sort later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DataId {
    /// Which start of the node made it.
    pub boot: u32,
    pub serial: u64,
}

impl DataId {
    pub const BYTES: usize = 12;
    /// The lowest bits of a serial are the shard's id.
    pub const SHARD_BITS: u32 = 10;

    pub fn shard(self) -> ShardId {
        ShardId((self.serial % (1 << Self::SHARD_BITS)) as u16)
    }

    /// Clients see an upload's id in hexadecimal, and some take a text of digits for a number. The highest bits of
    /// a serial, which no count reaches, give it the letter `a`.
    pub fn for_upload(self) -> Self {
        Self { serial: self.serial | 0xa << 60, ..self }
    }

    pub fn is_from_before_boot(self, start: u32) -> bool {
        self.boot < start
    }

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ETag {
    /// Of the content or, if there are parts, of their MD5s.
    pub md5: [u8; 16],
    /// Zero unless the object is multipart.
    pub parts: u16,
}

/// What every listing shows of an object.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub size: u64,
    pub modified: UnixMillis,
    pub etag: ETag,
    /// Whether a cloud pool has all of it.
    pub is_in_pool: bool,
}

/// Names and values that are kept for the client. Each is a postcard string
/// followed by postcard bytes, in one allocation however many there are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Properties(#[serde(with = "serde_bytes")] Vec<u8>);

impl Properties {
    pub fn add(&mut self, name: &str, value: &[u8]) {
        let property = (name, serde_bytes::Bytes::new(value));
        self.0 = postcard::to_extend(&property, std::mem::take(&mut self.0)).expect("plain data serialises");
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.iter().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let property;
            (property, rest) = postcard::take_from_bytes(rest).ok()?;
            Some(property)
        })
    }
}

/// What is settled before any content arrives. Listings step over these fields, so [`brief`] has them too.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Attributes {
    pub tags: Tags,
    pub lock: VersionLock,
    pub properties: Properties,
    pub key: Option<WrappedKey>,
    /// Whether one interim copy will do.
    pub reduced_redundancy: bool,
}

/// Why an object is encrypted, and so whose key wraps its own.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum EncryptionKind {
    /// SSE: the upload or its bucket asked for it.
    Requested,
    /// The node encrypts everything.
    NodeWide,
    /// SSE-C.
    Customer,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WrappedKey {
    pub encryption: EncryptionKind,
    pub key: Sealed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ObjectChecksum {
    pub value: Checksum,
    /// Whether it was taken over the parts' checksums instead of the content.
    pub composite: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Head {
    pub summary: Summary,
    pub version: Version,
    pub attributes: Attributes,
    pub checksum: Option<ObjectChecksum>,
    /// To within an hour, and only while its bucket records it.
    pub accessed: Option<UnixMillis>,
    /// When its data was written, if a copy onto itself has changed its time since.
    pub ingested: Option<UnixMillis>,
    pub remote_state: Option<Box<RemoteState>>,
    pub segment: Segment,
    /// If another node has sent it here, as to a mirror or a pool.
    pub origins: Option<Box<Origins>>,
}

impl Head {
    pub fn data(&self) -> DataId {
        self.segment.data
    }
}

/// A row of a key's history.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum StoredVersion {
    Marker(DeleteMarker),
    /// Boxed here and on its way to a request, or every future that it passes would copy it several times.
    Object(Box<Head>),
}

impl StoredVersion {
    pub fn version(&self) -> Version {
        match self {
            Self::Marker(marker) => marker.version,
            Self::Object(head) => head.version,
        }
    }

    pub fn modified(&self) -> UnixMillis {
        match self {
            Self::Marker(marker) => marker.modified,
            Self::Object(head) => head.summary.modified,
        }
    }

    pub fn object(&self) -> Option<&Head> {
        if let Self::Object(head) = self { Some(head) } else { None }
    }
}

/// What an upload became.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UploadReceipt {
    pub summary: Summary,
    pub version: VersionId,
    pub checksum: Option<ObjectChecksum>,
    /// Without the properties, and with nothing of the key but its kind.
    pub attributes: Attributes,
    pub key: String,
}

/// Where the bytes of a single PUT or of one part are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment {
    pub data: DataId,
    pub layout: Layout,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Layout {
    Empty,
    /// In an [`InlineBody`] row.
    Inline,
    Direct(Chunk),
    /// In the chunks of [`Page`] rows, each of which covers this many blocks.
    Paged {
        page_blocks: u32,
    },
    /// In the [`Part`] rows that the [`PartTable`] row lists. Only a head has this layout.
    Parts,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct InlineBody {
    #[serde(with = "serde_bytes")]
    pub bytes: Vec<u8>,
    pub encryption: Option<BlockEncryption>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Page(pub Vec<Chunk>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChecksumSpec {
    pub algorithm: ChecksumAlgorithm,
    pub composite: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Upload {
    pub initiated: UnixMillis,
    pub checksum: Option<ChecksumSpec>,
    pub attributes: Attributes,
    /// `None` if it was begun anonymously, or in format 1.
    pub initiator: Option<Box<Initiator>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Initiator {
    pub tenant: TenantId,
    /// `None` for a key of the tenant itself.
    pub user: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub number: u16,
    pub summary: Summary,
    pub checksum: Option<Checksum>,
    pub segment: Segment,
}

/// The parts of a multipart object. Clients use one size, so it is nearly always two entries.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PartTable(Vec<EqualParts>);

#[derive(Clone, Serialize, Deserialize)]
struct EqualParts {
    numbers: Range<u16>,
    size: u64,
}

impl PartTable {
    pub fn push(&mut self, number: u16, size: u64) {
        match self.0.last_mut() {
            Some(last) if last.numbers.end == number && last.size == size => last.numbers.end += 1,
            _ => self.0.push(EqualParts { numbers: number..number + 1, size }),
        }
    }

    /// Each part's number, and its bytes within the object.
    pub fn iter(&self) -> impl Iterator<Item = (u16, Range<u64>)> {
        let sizes = self.0.iter().flat_map(|parts| parts.numbers.clone().map(|number| (number, parts.size)));
        sizes.scan(0, |end, (number, size)| {
            *end += size;
            Some((number, *end - size..*end))
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ShardId(pub u16);

impl ShardId {
    /// Shards are dealt to the cores in turn.
    pub fn core(self, cores: usize) -> CoreId {
        CoreId(usize::from(self.0) % cores)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ObjectName {
    pub bucket: BucketId,
    pub key: String,
}

impl ObjectName {
    pub fn hash(&self) -> u64 {
        xxh3_64_with_seed(self.key.as_bytes(), self.bucket.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum JobKind {
    Placement,
    Scrub,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum DataOwner {
    Version(VersionId),
    Upload(DataId),
}

impl Attributes {
    pub fn encryption(&self) -> Option<EncryptionKind> {
        self.key.as_ref().map(|wrapped| wrapped.encryption)
    }

    /// What a receipt keeps, for a policy to ask about. That may outlive the object, so it has no key to decrypt it.
    pub fn for_receipt(&self) -> Self {
        let key = self.encryption().map(|encryption| WrappedKey { encryption, key: Sealed::default() });
        Self { tags: self.tags.clone(), lock: self.lock, key, ..Self::default() }
    }
}
