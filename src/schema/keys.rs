//! The keys of a shard's rows. The first byte says what kind of row it is, and integers are big-endian.
//!
//! The rows that hold or map an object's bytes are keyed by its data id, apart from its head, so that a
//! listing never reads them.

use serde::{Deserialize, Serialize};

use super::ids::{DataId, ObjectName};
use super::version::{SequenceNumber, VersionId};
use crate::catalog::{BucketId, RemoteId};
use crate::device::Fault;

/// The sequence numbers of the versions whose ids don't give them.
pub const ALIASES: &[u8] = b"a";
/// The rows of one data id; see [`DataRow`].
pub const DATA: &[u8] = b"d";
/// Work for a remote that has failed for good, or for long.
pub const FAILURES: &[u8] = b"f";
/// Marks a data id whose rows and space are to be freed.
pub const GARBAGE: &[u8] = b"g";
/// Each key's current version, unless that is a delete marker.
pub const HEADS: &[u8] = b"h";
pub const LIFECYCLE_PROGRESS: &[u8] = b"j";
/// Marks a data id that has been found beyond repair.
pub const LOSSES: &[u8] = b"l";
/// Each key's current version, if that is a delete marker.
pub const MARKERS: &[u8] = b"m";
pub const PASS_STATES: &[u8] = b"n";
/// The versions and uploads that a change may have left misplaced.
pub const ILM_QUEUE: &[u8] = b"p";
pub const OUTBOX: &[u8] = b"q";
pub const RECEIPTS: &[u8] = b"r";
pub const UPLOADS: &[u8] = b"u";
/// All versions of each key in a bucket with versioning, newest first.
pub const HISTORY: &[u8] = b"v";
pub const RETRY_STATES: &[u8] = b"w";

/// The length of the first byte and a bucket's id.
const BUCKET_PREFIX_LEN: usize = 9;

/// The rows that belong to one data id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DataRow {
    Inline,
    PartTable,
    Part(u16),
    Page(u32),
}

impl DataRow {
    pub fn key(self, id: DataId) -> Vec<u8> {
        let id = &id.to_bytes();
        match self {
            Self::Inline => [DATA, id, b"i"].concat(),
            Self::PartTable => [DATA, id, b"t"].concat(),
            Self::Part(number) => [DATA, id, b"p", &number.to_be_bytes()].concat(),
            Self::Page(number) => [DATA, id, b"m", &number.to_be_bytes()].concat(),
        }
    }

    pub fn from_key(key: &[u8]) -> Result<Self, Fault> {
        match *key.get(DATA.len() + DataId::BYTES..).unwrap_or_default() {
            [b'i'] => Ok(Self::Inline),
            [b't'] => Ok(Self::PartTable),
            [b'p', a, b] => Ok(Self::Part(u16::from_be_bytes([a, b]))),
            [b'm', a, b, c, d] => Ok(Self::Page(u32::from_be_bytes([a, b, c, d]))),
            _ => Err(malformed()),
        }
    }
}

fn malformed() -> Fault {
    Fault::Damaged("a row's key is malformed".into())
}

pub fn data_prefix(id: DataId) -> Vec<u8> {
    [DATA, &id.to_bytes()].concat()
}

pub fn garbage(id: DataId) -> Vec<u8> {
    [GARBAGE, &id.to_bytes()].concat()
}

pub fn loss(id: DataId) -> Vec<u8> {
    [LOSSES, &id.to_bytes()].concat()
}

/// `id` is a new one, which serves only to keep the queue in order.
pub fn ilm_entry(id: DataId) -> Vec<u8> {
    [ILM_QUEUE, &id.to_bytes()].concat()
}

pub fn remote_prefix(kind: &[u8], remote: RemoteId) -> Vec<u8> {
    [kind, &remote.0.to_be_bytes()].concat()
}

pub fn remote_of(key: &[u8]) -> Result<RemoteId, Fault> {
    key.get(1..)
        .and_then(<[u8]>::first_chunk)
        .map(|id| RemoteId(u32::from_be_bytes(*id)))
        .ok_or_else(malformed)
}

pub fn queue_entry(remote: RemoteId, id: DataId) -> Vec<u8> {
    [&remote_prefix(OUTBOX, remote)[..], &id.to_bytes()].concat()
}

/// `id` is that of the outbox entry that failed.
pub fn failure(remote: RemoteId, id: DataId) -> Vec<u8> {
    [&remote_prefix(FAILURES, remote)[..], &id.to_bytes()].concat()
}

/// The prefix of one object's retry states, either for replication or for tiering. An outbox entry's id
/// completes the key.
pub fn retry_states_of(remote: RemoteId, is_replication: bool, name: &ObjectName) -> Vec<u8> {
    let kind = [&remote_prefix(RETRY_STATES, remote)[..], &[is_replication.into()]].concat();
    [&shifted(&kind, name.bucket, &name.key)[..], &[0]].concat()
}

/// The jobs that save the state of a pass over the whole shard. A variant's position is part of that row's
/// key.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum JobKind {
    Placement,
    Scrub,
}

pub fn pass_state(job: JobKind) -> Vec<u8> {
    [PASS_STATES, &[job as u8]].concat()
}

/// The id at the end of a key, such as that of an upload, a garbage mark or an outbox entry.
pub fn trailing_id(key: &[u8]) -> Result<DataId, Fault> {
    key.last_chunk().copied().map(DataId::from_bytes).ok_or_else(malformed)
}

pub fn bucket_of(key: &[u8]) -> Result<BucketId, Fault> {
    key.get(1..)
        .and_then(<[u8]>::first_chunk)
        .map(|id| BucketId(u64::from_be_bytes(*id)))
        .ok_or_else(malformed)
}

/// The key of an object's head. It is also the prefix of the heads of all objects whose keys begin with
/// `key`.
pub fn head(bucket: BucketId, key: &str) -> Vec<u8> {
    [HEADS, &bucket.0.to_be_bytes(), key.as_bytes()].concat()
}

/// The object's key within the key of a head or a marker.
pub fn head_name(key: &[u8]) -> Result<String, Fault> {
    key.get(BUCKET_PREFIX_LEN..).and_then(|name| String::from_utf8(name.to_vec()).ok()).ok_or_else(malformed)
}

pub fn marker(name: &ObjectName) -> Vec<u8> {
    [MARKERS, &name.bucket.0.to_be_bytes(), name.key.as_bytes()].concat()
}

pub fn bucket_prefix(kind: &[u8], bucket: BucketId) -> Vec<u8> {
    [kind, &bucket.0.to_be_bytes()].concat()
}

pub fn receipt(bucket: BucketId, id: DataId) -> Vec<u8> {
    [&bucket_prefix(RECEIPTS, bucket)[..], &id.to_bytes()].concat()
}

pub fn lifecycle_progress(bucket: BucketId) -> Vec<u8> {
    bucket_prefix(LIFECYCLE_PROGRESS, bucket)
}

/// Encodes an object's key for a row whose key continues after it. UTF-8 has no byte 0xff, so 1 can be added
/// to every byte. That keeps the order, and frees the byte 0 to mark the end.
fn shifted(kind: &[u8], bucket: BucketId, key: &str) -> Vec<u8> {
    kind.iter().copied().chain(bucket.0.to_be_bytes()).chain(key.bytes().map(|byte| byte + 1)).collect()
}

/// The prefix of the histories of all objects whose keys begin with `key`.
pub fn version_prefix(bucket: BucketId, key: &str) -> Vec<u8> {
    shifted(HISTORY, bucket, key)
}

/// The prefix of the history of exactly this object.
pub fn versions_of(bucket: BucketId, key: &str) -> Vec<u8> {
    [&version_prefix(bucket, key)[..], &[0]].concat()
}

/// The key of a row in the history. The sequence number is inverted, so that the newest version sorts first.
pub fn version(name: &ObjectName, sequence: SequenceNumber) -> Vec<u8> {
    [&version_prefix(name.bucket, &name.key)[..], &[0], &(!sequence.0).to_be_bytes()].concat()
}

pub fn alias(name: &ObjectName, id: VersionId) -> Vec<u8> {
    let name = shifted(ALIASES, name.bucket, &name.key);
    match id {
        VersionId::Null => [&name[..], &[0]].concat(),
        VersionId::Unique { sequence, salt } => [&name[..], &[0], &sequence.0.to_be_bytes(), &salt].concat(),
    }
}

/// The prefix of the uploads to all keys that begin with `key`.
pub fn upload_prefix(bucket: BucketId, key: &str) -> Vec<u8> {
    shifted(UPLOADS, bucket, key)
}

/// The prefix of the uploads to exactly this key.
pub fn uploads_of(bucket: BucketId, key: &str) -> Vec<u8> {
    [&upload_prefix(bucket, key)[..], &[0]].concat()
}

pub fn upload(name: &ObjectName, id: DataId) -> Vec<u8> {
    [&uploads_of(name.bucket, &name.key)[..], &id.to_bytes()].concat()
}

/// The object that a head, a marker, a row of the history or an upload is about.
pub fn object_of(key: &[u8]) -> Result<ObjectName, Fault> {
    let is_plain = key.starts_with(HEADS) || key.starts_with(MARKERS);
    Ok(ObjectName {
        bucket: bucket_of(key)?,
        key: if is_plain { head_name(key)? } else { shifted_name(key)? },
    })
}

/// The object's key within the key of an upload or of a row in the history.
pub fn shifted_name(key: &[u8]) -> Result<String, Fault> {
    let shifted = key.iter().skip(BUCKET_PREFIX_LEN).map_while(|byte| byte.checked_sub(1));
    String::from_utf8(shifted.collect()).map_err(|_| malformed())
}
