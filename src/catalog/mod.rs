//! The catalog: the node's tenants, users, groups, access keys, remotes and buckets, and the access policies
//! that say who may do what.
//!
//! Every core holds a full copy in memory, the [`Snapshot`], so a request never has to ask another core for
//! it. One core, the owner ([`OWNER_CORE`]), has the catalog's index and makes all changes. It commits a
//! change to the index, sends it to every other core, and acknowledges it only when all of them have applied
//! it.
//!
//! The parts, each of which uses only those listed after it:
//!
//! - `service`: [`Catalog`], each core's handle, which commits and publishes changes.
//! - `edits`: validates a requested change, and works out which rows it writes.
//! - `snapshot`: the copy in memory. `authorization` holds its compiled policies, and decides requests.
//! - `rows`: the keys and values in the index. The tests in `format_tests` fix their bytes.
//! - `bucket`: a bucket and its configuration. `error`: why a change is refused.
//! - `policy`: the language of access policies.
//! - `remote`, `identity`: remotes; tenants, users, groups and access keys.
//! - `trusted_time`: the time by which data expires, guarded against jumps of the wall clock.

mod authorization;
mod bucket;
mod edits;
mod error;
#[cfg(test)]
mod format_tests;
mod identity;
pub mod policy;
mod remote;
mod rows;
mod service;
mod snapshot;
mod trusted_time;

pub use authorization::Access;
pub use bucket::{
    Bucket, BucketId, BucketSetting, Consistency, CorsRule, DEFAULT_REGION, DefaultRetention, LockMode,
    NewBucket, ObjectLock, Period, PublicAccessBlock, Retention, Settings, Tags, Versioning, lifecycle,
    replication,
};
pub use edits::{Edit, Quota};
pub use error::{CatalogError, MAX_BUCKETS_PER_TENANT};
pub use identity::{AccessKey, Credentials, Group, StoredAccessKey, Tenant, TenantId, User};
pub use remote::{Remote, RemoteId, RemoteKind, RemoteWithSecret};
pub use rows::{Entry, PlacementPolicyText, Rebalancing};
pub use service::{Catalog, Endpoint, OWNER_CORE};
pub use snapshot::Snapshot;
