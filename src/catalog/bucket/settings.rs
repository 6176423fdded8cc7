//! A bucket, its settings, and the rules on which settings can be combined.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cors::CorsRule;
use super::lifecycle::Lifecycle;
use super::replication::Replication;
use super::retention::DefaultRetention;
use super::tags::Tags;
use crate::catalog::error::CatalogError;
use crate::catalog::identity::TenantId;
use crate::catalog::policy::{AccessPolicy, AttachedTo};
use crate::runtime::clock::UnixMillis;

pub const DEFAULT_REGION: &str = "us-east-1";

/// A bucket's id. Ids are never reused, so no row of a deleted bucket can turn up in a new bucket of the same
/// name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BucketId(pub u64);

/// A bucket as the catalog stores it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bucket {
    pub id: BucketId,
    pub name: String,
    pub owner: TenantId,
    pub created: UnixMillis,
    /// The region that the client gave at creation, or empty if it gave none. See [`Self::region_name`].
    pub region: String,
    /// All cores share one copy, since rules and policies can be large.
    pub settings: Arc<Settings>,
}

/// A request to create a bucket. The catalog adds the id and the time.
#[derive(Serialize, Deserialize)]
pub struct NewBucket {
    pub name: String,
    pub owner: TenantId,
    pub region: String,
    pub settings: Settings,
}

/// A bucket's versioning state. It can't return to `Never` once versioning has been enabled or suspended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Versioning {
    #[default]
    Never,
    Enabled,
    Suspended,
}

/// StorageGRID's consistency setting. It has no effect: one node is strongly consistent, which satisfies
/// every value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Consistency {
    #[default]
    ReadAfterNewWrite,
    All,
    StrongGlobal,
    StrongSite,
    Available,
}

/// The configuration of a bucket that has Object Lock enabled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ObjectLock {
    pub default: Option<DefaultRetention>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PublicAccessBlock {
    pub block_public_acls: bool,
    pub ignore_public_acls: bool,
    pub block_public_policy: bool,
    pub restrict_public_buckets: bool,
}

/// Everything that a bucket's owner can configure.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Settings {
    pub versioning: Versioning,
    pub lock: Option<ObjectLock>,
    /// Whether an object is encrypted even if its upload doesn't ask for that.
    pub encrypts_by_default: bool,
    pub consistency: Consistency,
    /// Whether a read updates the version's last access time.
    pub records_access_time: bool,
    /// The JSON of the bucket policy.
    pub policy: Option<String>,
    pub tags: Tags,
    pub cors: Vec<CorsRule>,
    pub lifecycle: Lifecycle,
    /// How many times `lifecycle` has been set.
    pub lifecycle_revision: u64,
    pub replication: Replication,
    pub public_access_block: Option<PublicAccessBlock>,
    /// Whether writes with SSE-C are refused. `None` if the owner has not said.
    pub blocks_customer_keys: Option<bool>,
    /// This field and the next two have no effect. They are kept because tools compare what they read with
    /// what they wrote.
    pub acceleration_suspended: bool,
    pub ownership_controls_deleted: bool,
    pub bucket_key_enabled: bool,
}

/// A change to one of a bucket's [`Settings`].
#[derive(Serialize, Deserialize)]
pub enum BucketSetting {
    Versioning { enabled: bool },
    ObjectLock(ObjectLock),
    Encryption { encrypts: bool, blocks_customer_keys: Option<bool>, bucket_key_enabled: bool },
    Consistency(Consistency),
    RecordsAccessTime(bool),
    Policy(Option<String>),
    Tags(Tags),
    Cors(Vec<CorsRule>),
    Lifecycle(Lifecycle),
    Replication(Replication),
    PublicAccessBlock(Option<PublicAccessBlock>),
    AccelerationSuspended,
    OwnershipControlsDeleted(bool),
}

impl Settings {
    /// The settings of a bucket that is created with Object Lock, which enables versioning too.
    pub fn with_object_lock() -> Self {
        Self { versioning: Versioning::Enabled, lock: Some(ObjectLock::default()), ..Self::default() }
    }

    /// The stored size of the tags and of the rules for CORS, lifecycle and replication.
    pub fn rule_bytes(&self) -> usize {
        let rules = (&self.tags, &self.cors, &self.lifecycle, &self.replication);
        postcard::serialize_with_flavor(&rules, postcard::ser_flavors::Size::default())
            .expect("plain data serialises")
    }
}

impl Bucket {
    pub fn region_name(&self) -> &str {
        if self.region.is_empty() { DEFAULT_REGION } else { &self.region }
    }

    /// Applies `setting`, unless it is invalid or conflicts with another. After an error `self` may be partly
    /// changed, so call this on a copy.
    pub fn configure(&mut self, setting: BucketSetting) -> Result<(), CatalogError> {
        let settings = Arc::make_mut(&mut self.settings);
        match setting {
            BucketSetting::Versioning { enabled: true } => settings.versioning = Versioning::Enabled,
            BucketSetting::Versioning { .. } if settings.lock.is_none() => {
                settings.versioning = Versioning::Suspended
            }
            BucketSetting::ObjectLock(lock) if settings.versioning == Versioning::Enabled => {
                settings.lock = Some(lock)
            }
            BucketSetting::Versioning { .. } => return Err(CatalogError::VersioningIsLocked),
            BucketSetting::ObjectLock(_) => return Err(CatalogError::LockNeedsVersioning),
            BucketSetting::Encryption { encrypts, blocks_customer_keys, bucket_key_enabled } => {
                (settings.encrypts_by_default, settings.blocks_customer_keys) =
                    (encrypts, blocks_customer_keys);
                settings.bucket_key_enabled = bucket_key_enabled;
            }
            BucketSetting::Consistency(consistency) => settings.consistency = consistency,
            BucketSetting::RecordsAccessTime(records) => settings.records_access_time = records,
            BucketSetting::Policy(policy) => {
                if let Some(text) = &policy {
                    let policy = AccessPolicy::compile(text, AttachedTo::Bucket(&self.name))
                        .map_err(CatalogError::Refused)?;
                    if policy.is_public()
                        && settings.public_access_block.is_some_and(|block| block.block_public_policy)
                    {
                        return Err(CatalogError::PublicPolicyBlocked);
                    }
                }
                settings.policy = policy;
            }
            BucketSetting::Tags(tags) => settings.tags = tags,
            BucketSetting::Cors(rules) => settings.cors = rules,
            BucketSetting::Lifecycle(lifecycle) => {
                settings.lifecycle = lifecycle;
                settings.lifecycle_revision += 1;
            }
            BucketSetting::Replication(replication) => settings.replication = replication,
            BucketSetting::PublicAccessBlock(block) => settings.public_access_block = block,
            BucketSetting::AccelerationSuspended => settings.acceleration_suspended = true,
            BucketSetting::OwnershipControlsDeleted(deleted) => settings.ownership_controls_deleted = deleted,
        }
        if settings.replication.is_cross_grid && settings.versioning != Versioning::Enabled {
            return Err(CatalogError::GridNeedsVersioning);
        }
        Ok(())
    }
}
