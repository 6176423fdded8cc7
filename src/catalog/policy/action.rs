//! The actions that a policy can name.

use std::sync::LazyLock;

use super::pattern::Pattern;
use super::{AttachedTo, arn};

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
    AbortMultipartUpload BypassGovernanceRetention CreateBucket DeleteBucket DeleteBucketPolicy
    DeleteBucketWebsite DeleteObject DeleteObjectTagging DeleteObjectVersion DeleteObjectVersionTagging
    GetAccelerateConfiguration GetBucketAcl GetBucketCORS GetBucketConsistency GetBucketLastAccessTime
    GetBucketLocation GetBucketLogging GetBucketNotification GetBucketObjectLockConfiguration
    GetBucketOwnershipControls GetBucketPolicy GetBucketPolicyStatus GetBucketPublicAccessBlock
    GetBucketRequestPayment GetBucketTagging GetBucketVersioning GetBucketWebsite GetEncryptionConfiguration
    GetLifecycleConfiguration GetObject GetObjectAcl GetObjectAttributes GetObjectLegalHold GetObjectRetention
    GetObjectTagging GetObjectVersion GetObjectVersionAcl GetObjectVersionAttributes GetObjectVersionTagging
    GetReplicationConfiguration ListAllMyBuckets ListBucket ListBucketMultipartUploads ListBucketVersions
    ListMultipartUploadParts PutAccelerateConfiguration PutBucketAcl PutBucketCORS PutBucketConsistency
    PutBucketLastAccessTime PutBucketLogging PutBucketNotification PutBucketObjectLockConfiguration
    PutBucketOwnershipControls PutBucketPolicy PutBucketPublicAccessBlock PutBucketRequestPayment
    PutBucketTagging PutBucketVersioning PutEncryptionConfiguration PutLifecycleConfiguration PutObject
    PutObjectAcl PutObjectLegalHold PutObjectRetention PutObjectTagging PutObjectVersionAcl
    PutObjectVersionTagging PutOverwriteObject PutReplicationConfiguration RestoreObject
}

/// AWS or StorageGRID has these, so a policy may name them. No operation here needs one.
const UNUSED: &str = "
    AllowVendedLogDeliveryForResource AssociateAccessGrantsIdentityCenter CreateAccessGrant
    CreateAccessGrantsInstance CreateAccessGrantsLocation CreateAccessPoint CreateAccessPointForObjectLambda
    CreateBucketMetadataTableConfiguration CreateJob CreateMultiRegionAccessPoint CreateStorageLensGroup
    DeleteAccessGrant DeleteAccessGrantsInstance DeleteAccessGrantsInstanceResourcePolicy
    DeleteAccessGrantsLocation DeleteAccessPoint DeleteAccessPointForObjectLambda DeleteAccessPointPolicy
    DeleteAccessPointPolicyForObjectLambda DeleteBucketMetadataNotification
    DeleteBucketMetadataTableConfiguration DeleteJobTagging DeleteMultiRegionAccessPoint
    DeleteObjectAnnotation DeleteObjectVersionAnnotation DeleteReplicationConfiguration
    DeleteStorageLensConfiguration DeleteStorageLensConfigurationTagging DeleteStorageLensGroup DescribeJob
    DescribeMultiRegionAccessPointOperation DissociateAccessGrantsIdentityCenter GetAccessGrant
    GetAccessGrantsInstance GetAccessGrantsInstanceForPrefix GetAccessGrantsInstanceResourcePolicy
    GetAccessGrantsLocation GetAccessPoint GetAccessPointConfigurationForObjectLambda
    GetAccessPointForObjectLambda GetAccessPointPolicy GetAccessPointPolicyForObjectLambda
    GetAccessPointPolicyStatus GetAccessPointPolicyStatusForObjectLambda GetAccountPublicAccessBlock
    GetAnalyticsConfiguration GetBucketAbac GetBucketCompliance GetBucketMetadataNotification
    GetBucketMetadataTableConfiguration GetDataAccess GetIntelligentTieringConfiguration
    GetInventoryConfiguration GetJobTagging GetMetricsConfiguration GetMultiRegionAccessPoint
    GetMultiRegionAccessPointPolicy GetMultiRegionAccessPointPolicyStatus GetMultiRegionAccessPointRoutes
    GetObjectAnnotation GetObjectTorrent GetObjectVersionAnnotation GetObjectVersionAnnotationForReplication
    GetObjectVersionForReplication GetObjectVersionTorrent GetStorageLensConfiguration
    GetStorageLensConfigurationTagging GetStorageLensDashboard GetStorageLensGroup InitiateReplication
    ListAccessGrants ListAccessGrantsInstances ListAccessGrantsLocations ListAccessPoints
    ListAccessPointsForObjectLambda ListCallerAccessGrants ListJobs ListMultiRegionAccessPoints
    ListObjectAnnotations ListObjectVersionAnnotations ListStorageLensConfigurations ListStorageLensGroups
    ListTagsForResource ObjectOwnerOverrideToBucketOwner PauseReplication
    PutAccessGrantsInstanceResourcePolicy PutAccessPointConfigurationForObjectLambda PutAccessPointPolicy
    PutAccessPointPolicyForObjectLambda PutAccessPointPublicAccessBlock PutAccountPublicAccessBlock
    PutAnalyticsConfiguration PutBucketAbac PutBucketCompliance PutBucketMetadataNotification PutBucketWebsite
    PutIntelligentTieringConfiguration PutInventoryConfiguration PutJobTagging PutMetricsConfiguration
    PutMultiRegionAccessPointPolicy PutObjectAnnotation PutObjectVersionAnnotation PutStorageLensConfiguration
    PutStorageLensConfigurationTagging ReplicateDelete ReplicateObject ReplicateObjectAnnotation ReplicateTags
    SubmitMultiRegionAccessPointRoutes TagResource UntagResource UpdateAccessGrantsLocation
    UpdateBucketMetadataAnnotationTableConfiguration UpdateBucketMetadataInventoryTableConfiguration
    UpdateBucketMetadataJournalTableConfiguration UpdateJobPriority UpdateJobStatus UpdateObjectEncryption
    UpdateStorageLensGroup";

impl Action {
    /// What a request needs in its place when it names a version.
    pub fn for_version(self) -> Self {
        match self {
            Self::DeleteObject => Self::DeleteObjectVersion,
            Self::DeleteObjectTagging => Self::DeleteObjectVersionTagging,
            Self::GetObject => Self::GetObjectVersion,
            Self::GetObjectAcl => Self::GetObjectVersionAcl,
            Self::GetObjectAttributes => Self::GetObjectVersionAttributes,
            Self::GetObjectTagging => Self::GetObjectVersionTagging,
            Self::PutObjectAcl => Self::PutObjectVersionAcl,
            Self::PutObjectTagging => Self::PutObjectVersionTagging,
            other => other,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Actions {
    /// A bit for each [`Action`].
    needed: u128,
    pub are_all_on_objects: bool,
}

const _: () = assert!(NAMES.len() <= u128::BITS as usize);

/// With their prefix and in lower case. Those of [`Action`] come first, in its order.
static ALL_NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let names = NAMES.iter().copied().chain(UNUSED.split_ascii_whitespace());
    names.map(|name| format!("s3:{}", name.to_ascii_lowercase())).collect()
});

fn is_on_objects(name: &str) -> bool {
    let has_any = |words: [&str; 2]| words.iter().any(|word| name.contains(word));
    has_any(["object", "multipart"]) && !has_any(["bucket", "accesspoint"])
}

impl Actions {
    pub fn compile(patterns: &[&str], negated: bool, holder: AttachedTo<'_>) -> Result<Self, String> {
        let mut is_named = vec![false; ALL_NAMES.len()];
        for text in patterns.iter().filter(|text| !arn::is_of_another_service(text, holder)) {
            let (pattern, mut names_any) = (Pattern::with_wildcards(&text.to_ascii_lowercase())?, false);
            for (name, is_named) in ALL_NAMES.iter().zip(&mut is_named) {
                if pattern.matches_plainly(name) {
                    (*is_named, names_any) = (true, true);
                }
            }
            if !names_any {
                return Err(format!("{text:?} is no action of S3"));
            }
        }
        let covered = || (0..ALL_NAMES.len()).filter(|&at| is_named[at] != negated);
        Ok(Self {
            needed: covered().filter(|&at| at < NAMES.len()).map(|at| 1u128 << at).sum(),
            are_all_on_objects: covered().all(|at| is_on_objects(&ALL_NAMES[at])),
        })
    }

    pub fn contains(self, action: Action) -> bool {
        self.needed >> action as u32 & 1 == 1
    }
}
