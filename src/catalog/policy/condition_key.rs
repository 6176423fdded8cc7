//! Condition keys: the properties of a request that a condition or a policy variable can refer to.

use std::borrow::Cow;

use smallvec::SmallVec;

/// The values that one request has for a condition key. It is empty if the request doesn't have the key.
pub type ConditionValues<'a> = SmallVec<[Cow<'a, str>; 1]>;

/// A condition key, such as `aws:SourceIp`. The variants for tags hold the tag's key.
#[derive(Clone, Debug, PartialEq)]
pub enum ConditionKey {
    Principal(PrincipalKey),
    SourceIp,
    SecureTransport,
    TlsVersion,
    ViaService,
    CurrentTime,
    EpochTime,
    AuthType,
    SignatureVersion,
    SignatureAge,
    ContentSha256,
    ResourceAccount,
    RequestedRegion,
    BucketTag(String),
    LocationConstraint,
    RequestBucketTag(String),
    RequestBucketTagKeys,
    Prefix,
    Delimiter,
    MaxKeys,
    VersionId,
    ObjectCreationOperation,
    IfMatch,
    IfNoneMatch,
    StorageClass,
    ExistingObjectTag(String),
    RequestObjectTag(String),
    RequestObjectTagKeys,
    LockMode,
    LegalHold,
    RetainUntil,
    RemainingRetentionDays,
    /// A key whose value is the request header of this name.
    Header(&'static str),
    /// A key for a feature that Penstock lacks, by its name. No request has it.
    Unsupported(&'static str),
}

/// The condition keys that describe the requester, such as `aws:PrincipalArn` and `aws:username`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PrincipalKey {
    Account,
    Arn,
    IsService,
    Type,
    UserId,
    Username,
}

/// The type of a key's values, which decides the operators that apply to it. String operators apply to every
/// key.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ValueType {
    Text,
    Number,
    Time,
    Bool,
    Address,
}

/// The headers that are condition keys under their own name with the prefix `s3:`.
const HEADER_KEYS: [&str; 13] = [
    "x-amz-acl",
    "x-amz-bucket-namespace",
    "x-amz-copy-source",
    "x-amz-grant-full-control",
    "x-amz-grant-read",
    "x-amz-grant-read-acp",
    "x-amz-grant-write",
    "x-amz-grant-write-acp",
    "x-amz-metadata-directive",
    "x-amz-object-ownership",
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-aws-kms-key-id",
    "x-amz-server-side-encryption-customer-algorithm",
];

/// The rest of AWS's global condition keys and of its keys for S3. They concern organisations, roles, private
/// networks, access points, batch jobs and the like. A name that ends with `/` is followed by a tag's key.
const UNSUPPORTED_KEYS: &str = "
    aws:AssumedRoot aws:CalledVia aws:CalledViaAWSMCP aws:CalledViaFirst aws:CalledViaLast aws:ChatbotSourceArn
    aws:Ec2InstanceSourcePrivateIPv4 aws:Ec2InstanceSourceVpc aws:FederatedProvider aws:IsMcpServiceAction
    aws:MultiFactorAuthAge aws:MultiFactorAuthPresent aws:PrincipalOrgID aws:PrincipalOrgPaths
    aws:PrincipalServiceName aws:PrincipalServiceNamesList aws:PrincipalTag/ aws:ResourceOrgID aws:ResourceOrgPaths
    aws:SourceAccount aws:SourceArn aws:SourceIdentity aws:SourceOrgID aws:SourceOrgPaths aws:SourceOwner
    aws:SourceVpc aws:SourceVpcArn aws:SourceVpce aws:TokenIssueTime aws:ViaAWSMCPService aws:VpcSourceIp
    aws:VpceAccount aws:VpceOrgID aws:VpceOrgPaths
    ec2:RoleDelivery ec2:SourceInstanceArn glue:CredentialIssuingService glue:RoleAssumedBy identitystore:UserId
    lambda:SourceFunctionArn ssm:SourceInstanceArn
    s3:AccessGrantScope s3:AccessGrantsInstanceArn s3:AccessGrantsLocationScope s3:AccessPointNetworkOrigin
    s3:AccessPointTag/ s3:DataAccessPointAccount s3:DataAccessPointArn s3:ExistingJobOperation
    s3:ExistingJobPriority s3:InventoryAccessibleOptionalFields s3:JobSuspendedCause s3:RequestJobOperation
    s3:RequestJobPriority s3:annotation-prefix s3:deliverySourceArn s3:destinationRegion
    s3:isReplicationPauseRequest s3:logType s3:max-annotation-results s3:object-lock-event-hold
    s3:object-lock-event-hold-duration-days s3:resourceArnBeingAuthorized s3:x-amz-object-annotation-directive
    s3:x-amz-object-if-match s3:x-amz-website-redirect-location";

impl ConditionKey {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (name, tag) = text.split_at(text.find('/').map_or(text.len(), |slash| slash + 1));
        Some(match &name.to_ascii_lowercase()[..] {
            "aws:principalaccount" => Self::Principal(PrincipalKey::Account),
            "aws:principalarn" => Self::Principal(PrincipalKey::Arn),
            "aws:principalisawsservice" => Self::Principal(PrincipalKey::IsService),
            "aws:principaltype" => Self::Principal(PrincipalKey::Type),
            "aws:userid" => Self::Principal(PrincipalKey::UserId),
            "aws:username" => Self::Principal(PrincipalKey::Username),
            "aws:sourceip" => Self::SourceIp,
            "aws:securetransport" => Self::SecureTransport,
            "aws:viaawsservice" => Self::ViaService,
            "aws:currenttime" => Self::CurrentTime,
            "aws:epochtime" => Self::EpochTime,
            "aws:referer" => Self::Header("referer"),
            "aws:useragent" => Self::Header("user-agent"),
            "aws:requestedregion" => Self::RequestedRegion,
            "aws:requesttag/" => Self::RequestBucketTag(tag.into()),
            "aws:tagkeys" => Self::RequestBucketTagKeys,
            "aws:resourceaccount" | "s3:resourceaccount" => Self::ResourceAccount,
            "aws:resourcetag/" | "s3:buckettag/" => Self::BucketTag(tag.into()),
            "s3:tlsversion" => Self::TlsVersion,
            "s3:authtype" => Self::AuthType,
            "s3:signatureversion" => Self::SignatureVersion,
            "s3:signatureage" => Self::SignatureAge,
            "s3:x-amz-content-sha256" => Self::ContentSha256,
            "s3:locationconstraint" => Self::LocationConstraint,
            "s3:prefix" => Self::Prefix,
            "s3:delimiter" => Self::Delimiter,
            "s3:max-keys" => Self::MaxKeys,
            "s3:versionid" => Self::VersionId,
            "s3:objectcreationoperation" => Self::ObjectCreationOperation,
            "s3:if-match" => Self::IfMatch,
            "s3:if-none-match" => Self::IfNoneMatch,
            "s3:x-amz-storage-class" => Self::StorageClass,
            "s3:existingobjecttag/" => Self::ExistingObjectTag(tag.into()),
            "s3:requestobjecttag/" => Self::RequestObjectTag(tag.into()),
            "s3:requestobjecttagkeys" => Self::RequestObjectTagKeys,
            "s3:object-lock-mode" => Self::LockMode,
            "s3:object-lock-legal-hold" => Self::LegalHold,
            "s3:object-lock-retain-until-date" => Self::RetainUntil,
            "s3:object-lock-remaining-retention-days" => Self::RemainingRetentionDays,
            name => match HEADER_KEYS.into_iter().find(|&header| name.strip_prefix("s3:") == Some(header)) {
                Some(header) => Self::Header(header),
                None => Self::Unsupported(
                    UNSUPPORTED_KEYS.split_ascii_whitespace().find(|key| key.eq_ignore_ascii_case(name))?,
                ),
            },
        })
    }

    pub(super) fn is_multivalued(&self) -> bool {
        matches!(self, Self::RequestObjectTagKeys | Self::RequestBucketTagKeys)
    }

    pub(super) fn has_type(&self, value_type: ValueType) -> bool {
        match self {
            _ if value_type == ValueType::Text => true,
            // A tag's value can be of any kind.
            Self::BucketTag(_)
            | Self::RequestBucketTag(_)
            | Self::ExistingObjectTag(_)
            | Self::RequestObjectTag(_) => true,
            Self::Unsupported(_) => true,
            Self::MaxKeys | Self::RemainingRetentionDays | Self::SignatureAge | Self::TlsVersion => {
                value_type == ValueType::Number
            }
            Self::EpochTime => matches!(value_type, ValueType::Number | ValueType::Time),
            Self::CurrentTime | Self::RetainUntil => value_type == ValueType::Time,
            Self::SecureTransport
            | Self::ViaService
            | Self::ObjectCreationOperation
            | Self::Principal(PrincipalKey::IsService) => value_type == ValueType::Bool,
            Self::SourceIp => value_type == ValueType::Address,
            _ => false,
        }
    }
}
