//! What a change asks of the key's present state. The shard checks it as it commits.

use serde::{Deserialize, Serialize};

use crate::catalog::{Tags, Versioning};
use crate::schema::{ETag, Head, Replica, Via};
use crate::shard::error::StoreError;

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

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Preconditions {
    pub must_not_overwrite: bool,
    /// The tags of the object that the caller has been allowed to overwrite, if that rests on them.
    pub expected_tags: Option<Tags>,
    pub if_match: Option<ETagMatch>,
    pub if_none_match: Option<ETagMatch>,
    /// The bucket's versioning, if the change is wanted under no other.
    pub versioning: Option<Versioning>,
    pub bypass_governance: bool,
    /// The version that the change is to make, if it has been made on another grid.
    pub replica: Option<Box<Replica>>,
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

    pub fn can_fail(&self) -> bool {
        self.must_not_overwrite || self.if_match.is_some() || self.if_none_match.is_some()
    }
}
