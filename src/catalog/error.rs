//! Why a change to the catalog is refused, and the limits that those errors name.

use serde::{Deserialize, Serialize};

use super::identity::TenantId;
use crate::drive::Fault;

/// Every core holds every bucket in memory.
pub const MAX_BUCKETS_PER_TENANT: usize = 10_000;
pub(super) const MAX_POLICY_BYTES_PER_TENANT: usize = 1 << 20;
/// Of tags, and of the rules for CORS, lifecycle and replication.
pub(super) const MAX_RULE_BYTES_PER_BUCKET: usize = 256 << 10;
pub(super) const MAX_RULE_BYTES_PER_TENANT: usize = 2 << 20;

#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum CatalogError {
    #[error("Another tenant has a bucket of that name.")]
    BucketExists(TenantId),
    #[error("The bucket does not exist.")]
    NoSuchBucket,
    #[error("A tenant can have at most {MAX_BUCKETS_PER_TENANT} buckets.")]
    TooManyBuckets,
    #[error("The tenant does not exist.")]
    NoSuchTenant,
    #[error("Object Lock needs the bucket's versioning to be enabled.")]
    LockNeedsVersioning,
    /// Terraform looks for exactly these words of AWS's when it destroys a bucket.
    #[error(
        "An Object Lock configuration is present on this bucket, so the versioning state cannot be changed."
    )]
    VersioningIsLocked,
    #[error("Replication to a grid needs the bucket's versioning to be enabled, and to stay so.")]
    GridNeedsVersioning,
    #[error("A destination is not a remote that the node's operator lets this tenant replicate to.")]
    NoSuchRemote,
    #[error(
        "Tags and the rules for CORS, lifecycle and replication can take {} KiB in a bucket, and {} KiB in all of a tenant's.",
        MAX_RULE_BYTES_PER_BUCKET >> 10,
        MAX_RULE_BYTES_PER_TENANT >> 10
    )]
    TooManyRules,
    #[error("The policy is public, which the bucket's BlockPublicPolicy setting forbids.")]
    PublicPolicyBlocked,
    /// An edit or a policy, with the cause.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Fault(#[from] Fault),
}
