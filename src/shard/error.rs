//! Why the store has refused or failed an operation.

use serde::{Deserialize, Serialize};

use crate::catalog::LockMode;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::schema::DeleteMarker;

/// The messages are written for S3 clients. The `s3` module adds the error code and the status.
#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum StoreError {
    #[error("The bucket does not exist.")]
    NoSuchBucket,
    #[error("The key does not exist.")]
    NoSuchKey,
    #[error("The version does not exist.")]
    NoSuchVersion,
    #[error("The version is a delete marker.")]
    DeleteMarker(DeleteMarker),
    #[error("The object does not match If-Match.")]
    IfMatchFailed,
    #[error("The object matches If-None-Match.")]
    IfNoneMatchFailed,
    #[error("The bucket's versioning has been changed meanwhile.")]
    VersioningChanged,
    #[error("The object changed while the request was being decided. Try again.")]
    Changed,
    #[error("The version is under a legal hold.")]
    LegalHold,
    #[error("The version is under retention, {}.", match .0 {
        LockMode::Governance => "which takes s3:BypassGovernanceRetention and its header to overrule",
        LockMode::Compliance => "which nobody can overrule",
    })]
    Retained(LockMode),
    #[error("The upload does not exist. It may have been completed or aborted.")]
    NoSuchUpload,
    #[error("The bucket still holds objects, versions or delete markers.")]
    BucketNotEmpty,
    #[error("Part {0} was not uploaded, or its ETag or checksum differs from the one given.")]
    InvalidPart(u16),
    #[error("Part {number} has {size} bytes. Only the last part may have fewer than {min_size}.")]
    PartTooSmall { number: u16, size: u64, min_size: u64 },
    #[error("The parts add up to {0} bytes, which is not the size given for the object.")]
    WrongSize(u64),
    #[error("The checksum given for the object does not match its parts.")]
    WrongChecksum,
    #[error("The checksum given for the object is not of the kind that the upload was created with.")]
    WrongChecksumKind,
    #[error("Too many transfers are in progress. Try again shortly.")]
    Busy,
    #[error("The object's placement rule is strict, and too few drives are working and have room for {0}.")]
    CannotPlace(Scheme),
    #[error("The write would take the bucket's owner past its quota.")]
    QuotaExceeded,
    #[error("The key exists, and a policy denies s3:PutOverwriteObject.")]
    OverwriteDenied,
    #[error("The object is encrypted with a customer's key, which the request must have.")]
    MissingCustomerKey,
    #[error("The object is not encrypted with a customer's key, but the request has one.")]
    UnexpectedCustomerKey,
    #[error("The customer's key is not the one that the object is encrypted with.")]
    WrongCustomerKey,
    #[error("A bucket takes replicas only while its versioning is enabled.")]
    ReplicaNeedsVersioning,
    #[error("The key has another version of that id.")]
    ReplicaConflict,
    #[error("The object's archive has no Expedited retrieval. Use Standard or Bulk.")]
    NoSuchRestoreTier,
    #[error(transparent)]
    Fault(#[from] Fault),
}
