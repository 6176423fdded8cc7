//! Tenants, their users, keys and buckets, and who may do what.
//!
//! Every core reads its own snapshot, without a hop. One core, the keeper,
//! makes each change durable and then gives it to all the others; only then is
//! the change acknowledged.

mod authorization;
mod bucket;
mod edits;
mod error;
mod identity;
#[cfg(test)]
mod pinned;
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
pub use rows::{Entry, Ilm, PlacementPolicyText};
pub use service::{Catalog, Endpoint, OWNER_CORE};
pub use snapshot::Snapshot;
