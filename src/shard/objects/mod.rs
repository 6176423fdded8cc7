//! Objects and their versions.

mod body;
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

pub use body::{Allocate, Body, Content, RecordPage, prepare_body};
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
pub use usage::{GetUsage, Usage};
pub use write::{Delete, Deleted, NewObject, Put, Written};
