//! What a write or a delete requires of the key's current state. The shard checks it while it has the key
//! locked.

use serde::{Deserialize, Serialize};

use crate::catalog::{Tags, Versioning};
use crate::schema::{ETag, Head, Replica, Via};
use crate::shard::error::StoreError;

/// The value of an `If-Match` or `If-None-Match` header.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ETagMatch {
    Any,
    OneOf(Vec<ETag>),
}

impl ETagMatch {
    pub fn matches(&self, etag: ETag) -> bool {
        match self {
            Self::Any => true,
            Self::OneOf(etags) => etags.contains(&etag),
        }
    }
}

/// The conditions and options that come with a write or a delete.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Preconditions {
    /// Set if an access policy denies `s3:PutOverwriteObject`.
    pub must_not_overwrite: bool,
    /// The tags of the current object, if the caller's permission to overwrite it depends on them.
    pub expected_tags: Option<Tags>,
    pub if_match: Option<ETagMatch>,
    pub if_none_match: Option<ETagMatch>,
    /// If set, the change fails unless the bucket's versioning is still this.
    pub versioning: Option<Versioning>,
    pub bypass_governance: bool,
    /// For a change that is replicated from another grid, the version as that grid has it.
    pub replica: Option<Box<Replica>>,
    /// The buckets through which the change has been replicated.
    pub via: Via,
}

impl Preconditions {
    pub fn check_versioning(&self, present: Versioning) -> Result<(), StoreError> {
        if self.versioning.is_some_and(|wanted| wanted != present) {
            Err(StoreError::VersioningChanged)
        } else {
            Ok(())
        }
    }

    /// `present` is the object that the change would replace or delete.
    pub fn check(&self, present: Option<&Head>) -> Result<(), StoreError> {
        let Some((etag, tags)) = present.map(|head| (head.summary.etag, &head.attributes.tags)) else {
            return if self.if_match.is_some() { Err(StoreError::NoSuchKey) } else { Ok(()) };
        };
        if self.if_match.as_ref().is_some_and(|wanted| !wanted.matches(etag)) {
            Err(StoreError::IfMatchFailed)
        } else if self.if_none_match.as_ref().is_some_and(|unwanted| unwanted.matches(etag)) {
            Err(StoreError::IfNoneMatchFailed)
        } else if self.must_not_overwrite {
            Err(StoreError::OverwriteDenied)
        } else if self.expected_tags.as_ref().is_some_and(|tagged| tagged != tags) {
            Err(StoreError::Changed)
        } else {
            Ok(())
        }
    }

    /// Whether the client's conditions make it worth checking before the body is received.
    pub fn can_fail(&self) -> bool {
        self.must_not_overwrite || self.if_match.is_some() || self.if_none_match.is_some()
    }
}
