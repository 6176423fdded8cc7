//! Objects and their versions.

mod body;
mod listing;
mod lookup;
mod metadata;
mod preconditions;
mod transaction;
mod usage;
mod write;

pub use body::{Allocate, Body, Content, GetInline, GetPage, GetParts, RecordPage};
pub use listing::{
    List, ListEntry, ListEntryKind, ListKind, ListMarker, ListQuery, ListedVersion, LocateVersion,
    MarkerPosition,
};
pub use lookup::VersionRef;
pub use metadata::{MetadataUpdate, ReplaceMetadata, UpdateMetadata};
pub use preconditions::{ETagMatch, Preconditions};
pub use transaction::VersionTransaction;
pub use usage::{GetUsage, Usage};
pub use write::{Delete, Deleted, GetHead, NewObject, Open, Opened, Put, Written};
