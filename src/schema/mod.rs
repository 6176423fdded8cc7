//! The rows that a shard keeps in its index: their [`keys`], and the types of their values.
//!
//! The values are encoded with postcard, so **the order of the fields and variants of these types is the
//! format on the drives**. `docs/format.md` describes it, and the tests in `format_tests.rs` hold its bytes.
//!
//! Start with [`Head`], the row for one version of an object. It is made of:
//!
//! - its [`version`], its [`object_summary`] and its [`attributes`];
//! - a [`segment`], which says where the bytes are, usually in one or more of what [`chunk`] describes;
//! - its state on [`remotes`], where the rows of the outbox are too.
//!
//! [`listing_fields`] decodes only the start of a head, for listings. [`multipart`] has the rows of uploads,
//! [`ids`] the names that rows use for each other, and [`counters`] the sums that the index keeps beside its
//! rows.

mod attributes;
mod chunk;
mod counters;
#[cfg(test)]
mod format_tests;
mod head;
mod ids;
pub mod keys;
mod listing_fields;
mod multipart;
mod object_summary;
mod remotes;
mod segment;
mod version;

pub use attributes::{Attributes, EncryptionKind, Properties, VersionLock, WrappedKey};
pub use chunk::{BLOCK, BlockEncryption, Chunk, crc};
pub use counters::{BucketCounter, RemoteCounter};
pub use head::{Head, StoredVersion};
pub use ids::{DataId, DataOwner, ObjectName, ShardId};
pub use keys::JobKind;
pub use listing_fields::{HeadPrefix, SkippedTags, VersionPrefix};
pub use multipart::{Initiator, Part, PartTable, Upload, UploadReceipt};
pub use object_summary::{ChecksumSpec, ETag, ObjectChecksum, Summary};
pub use remotes::{
    Hop, Origins, PoolCopy, QueueEntry, QueueEntryKind, RemoteFailure, RemoteState, RemoteUpload, Replica,
    ReplicationState, ReplicationStatus, RetryState, TieringStage, Via,
};
pub use segment::{Layout, Page, Segment, SmallBody};
pub use version::{DeleteMarker, SequenceNumber, Version, VersionId};
