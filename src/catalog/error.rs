//! Why a change to the catalog is refused, and the limits that those errors name.

use serde::{Deserialize, Serialize};

use super::identity::TenantId;
use crate::device::Fault;

/// Buckets are limited in number because every core holds every bucket in memory.
pub const MAX_BUCKETS_PER_TENANT: usize = 10_000;
pub(super) const MAX_POLICY_BYTES_PER_TENANT: usize = 1 << 20;
/// Limits the stored size of a bucket's tags and its rules for CORS, lifecycle and replication, together.
pub(super) const MAX_RULE_BYTES_PER_BUCKET: usize = 256 << 10;
pub(super) const MAX_RULE_BYTES_PER_TENANT: usize = 2 << 20;

/// Why the catalog refused a change or failed to store it. The messages are sent to S3 clients.
#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum CatalogError {
    /// Holds the existing bucket's owner, which may be the tenant that asked.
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
    /// The message is AWS's, word for word, because Terraform looks for it when it destroys a bucket.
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
    /// An operator's edit or an access policy is invalid. The text says why.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Fault(#[from] Fault),
}
