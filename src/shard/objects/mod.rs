//! Objects and their versions, as the shard that owns them reads and changes them.
//!
//! - `read` and `write` have the commands of GET, PUT and DELETE, and `metadata` those that change tags and
//!   locks.
//! - `body` prepares the rows that describe a body, and `body_space` finds space for it.
//! - `lookup` finds a version, and `listing` lists many.
//! - `transaction` makes every change to a key's versions, once its `preconditions` hold.
//! - `ilm_triggers` and `outbox_triggers` decide what background work such a change calls for.
//! - `usage` and `bucket_deletion` concern whole buckets.

mod body;
mod body_space;
mod bucket_deletion;
mod ilm_triggers;
mod listing;
mod lookup;
mod metadata;
mod outbox_triggers;
mod preconditions;
mod read;
mod transaction;
mod usage;
mod write;

pub use body::{Allocate, BodyLocation, Content, RecordPage, prepare_body};
pub use bucket_deletion::{LowerFence, RaiseFence};
pub use ilm_triggers::queue_for_ilm;
pub use listing::{
    List, ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery, ListedVersion, LocateVersion,
    MarkerPosition,
};
pub use lookup::{VersionRef, find_head, find_next_older, find_version, has_history};
pub use metadata::{MetadataUpdate, ReplaceMetadata, UpdateMetadata, has_recent_access};
pub use outbox_triggers::queue_replication;
pub use preconditions::{ETagMatch, Preconditions};
pub use read::{GetHead, GetInline, GetPage, GetParts, Open, Opened, Unpin};
pub use transaction::VersionTransaction;
pub use usage::{GetUsage, TrackQuota, Usage};
pub use write::{Delete, Deleted, NewObject, Put, Written};
