//! The actions that a policy can name.

use super::pattern::Pattern;

macro_rules! actions {
    ($($action:ident)*) => {
        /// Those that some operation needs.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Action {
            $($action,)*
        }

        const NAMES: &[&str] = &[$(stringify!($action),)*];
    };
}

actions! {
    AbortMultipartUpload CreateBucket DeleteBucket DeleteBucketPolicy DeleteObject DeleteObjectVersion
    GetBucketLocation GetBucketPolicy GetEncryptionConfiguration GetObject GetObjectVersion ListAllMyBuckets
    ListBucket ListBucketMultipartUploads ListMultipartUploadParts PutBucketPolicy
    PutEncryptionConfiguration PutObject PutOverwriteObject
}

/// AWS or StorageGRID has these, so a policy may name them. No operation here needs one.
const UNUSED: &str = "
    BypassGovernanceRetention DeleteBucketMetadataNotification DeleteBucketWebsite DeleteObjectTagging
    DeleteObjectVersionTagging DeleteReplicationConfiguration GetAccelerateConfiguration
    GetAnalyticsConfiguration GetBucketAcl GetBucketCORS GetBucketCompliance GetBucketConsistency
    GetBucketLastAccessTime GetBucketLogging GetBucketMetadataNotification GetBucketNotification
    GetBucketObjectLockConfiguration GetBucketOwnershipControls GetBucketPolicyStatus
    GetBucketPublicAccessBlock GetBucketRequestPayment GetBucketTagging GetBucketVersioning GetBucketWebsite
    GetIntelligentTieringConfiguration GetInventoryConfiguration GetLifecycleConfiguration
    GetMetricsConfiguration GetObjectAcl GetObjectAttributes GetObjectLegalHold GetObjectRetention
    GetObjectTagging GetObjectTorrent GetObjectVersionAcl GetObjectVersionAttributes
    GetObjectVersionForReplication GetObjectVersionTagging GetObjectVersionTorrent
    GetReplicationConfiguration ListBucketVersions ObjectOwnerOverrideToBucketOwner
    PutAccelerateConfiguration PutAnalyticsConfiguration PutBucketAcl PutBucketCORS PutBucketCompliance
    PutBucketConsistency PutBucketLastAccessTime PutBucketLogging PutBucketMetadataNotification
    PutBucketNotification PutBucketObjectLockConfiguration PutBucketOwnershipControls
    PutBucketPublicAccessBlock PutBucketRequestPayment PutBucketTagging PutBucketVersioning PutBucketWebsite
    PutIntelligentTieringConfiguration PutInventoryConfiguration PutLifecycleConfiguration
    PutMetricsConfiguration PutObjectAcl PutObjectLegalHold PutObjectRetention PutObjectTagging
    PutObjectVersionAcl PutObjectVersionTagging PutReplicationConfiguration ReplicateDelete ReplicateObject
    ReplicateTags RestoreObject";

#[derive(Clone, Copy)]
pub(super) struct Actions(u128);

fn all_names() -> impl Iterator<Item = &'static str> {
    NAMES.iter().copied().chain(UNUSED.split_ascii_whitespace())
}

impl Actions {
    pub fn compile(patterns: &[&str], negated: bool) -> Result<Self, String> {
        let names: Vec<_> = all_names().map(|name| format!("s3:{}", name.to_ascii_lowercase())).collect();
        let mut named = 0;
        for text in patterns {
            let pattern = Pattern::with_wildcards(&text.to_ascii_lowercase())?;
            let bits = (0..)
                .zip(&names)
                .filter(|(_, name)| pattern.matches_plainly(name))
                .map(|(bit, _)| 1u128 << bit);
            named |= bits.reduce(|a, b| a | b).ok_or_else(|| format!("{text:?} is no action of S3"))?;
        }
        Ok(Self(if negated { !named } else { named }))
    }

    pub fn are_all_on_objects(self) -> bool {
        let is_on_objects =
            |name: &str| (name.contains("Object") || name.contains("Multipart")) && !name.contains("Bucket");
        (0..).zip(all_names()).all(|(bit, name)| self.0 >> bit & 1 == 0 || is_on_objects(name))
    }

    pub fn contains(self, action: Action) -> bool {
        self.0 >> action as u32 & 1 == 1
    }
}
