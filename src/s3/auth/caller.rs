//! Who sent a request, and how it was signed.

use std::rc::Rc;

use super::v4;
use crate::catalog::{AccessKey, Snapshot, TenantId, User};
use crate::runtime::clock;
use crate::s3::access_record::AccessRecord;
use crate::s3::error::{Code, S3Error};

/// The authenticated sender of a request.
pub struct Caller {
    pub tenant: TenantId,
    /// The user who owns the access key. `None` for a key of the tenant itself.
    pub user: Option<Rc<User>>,
    /// Whether the operator allows this access key to write replicas for another Penstock.
    pub writes_replicas: bool,
    /// `None` for a request of the console, which is not signed.
    pub signature_info: Option<SignatureInfo>,
}

impl Caller {
    /// Builds the caller for an access key whose signature has been verified. Fails if the key has expired or
    /// its user has been removed.
    pub fn new(
        snapshot: &Snapshot,
        AccessKey { key, .. }: &AccessKey,
        signature_info: SignatureInfo,
    ) -> Result<Self, S3Error> {
        if key.expires.is_some_and(|expires| expires <= clock::wall()) {
            return Err(invalid_key(&key.id, "The access key has expired."));
        }
        let user = key.user.as_ref().map(|name| {
            snapshot
                .user(key.tenant, name)
                .ok_or_else(|| invalid_key(&key.id, "The access key's user is gone."))
        });
        Ok(Self {
            tenant: key.tenant,
            user: user.transpose()?,
            writes_replicas: key.writes_replicas,
            signature_info: Some(signature_info),
        })
    }
}

/// Looks up an access key by its id, and records it for the audit log.
#[inline]
pub fn find_access_key(
    snapshot: &Snapshot,
    id: &str,
    record: &AccessRecord,
) -> Result<Rc<AccessKey>, S3Error> {
    let found = snapshot.access_key(id).inspect(|found| record.set_access_key(snapshot, &found.key));
    found.ok_or_else(|| invalid_key(id, "The access key is not known to this node."))
}

fn invalid_key(id: &str, message: &'static str) -> S3Error {
    Code::InvalidAccessKeyId.because(message).with("AWSAccessKeyId", id)
}

/// How a request was signed. An access policy's conditions can test this.
#[derive(Clone, Copy)]
pub struct SignatureInfo {
    pub location: SignatureLocation,
    pub version: SignatureVersion,
}

#[derive(Clone, Copy)]
pub enum SignatureLocation {
    Header,
    Query,
    Form,
}

#[derive(Clone, Copy)]
pub enum SignatureVersion {
    Two,
    /// `signed_at` is in seconds since 1970.
    Four {
        signed_at: i64,
    },
}

impl SignatureInfo {
    pub(super) fn of_request(is_presigned: bool, version: SignatureVersion) -> Self {
        Self {
            location: if is_presigned { SignatureLocation::Query } else { SignatureLocation::Header },
            version,
        }
    }

    /// The value of the condition key `s3:authType`.
    pub fn auth_type(self) -> &'static str {
        match self.location {
            SignatureLocation::Header => "REST-HEADER",
            SignatureLocation::Query => "REST-QUERY-STRING",
            SignatureLocation::Form => "POST",
        }
    }

    /// The value of the condition key `s3:signatureversion`.
    pub fn algorithm(self) -> &'static str {
        match self.version {
            SignatureVersion::Two => "AWS",
            SignatureVersion::Four { .. } => v4::ALGORITHM,
        }
    }

    /// The value of the condition key `s3:signatureAge`, in milliseconds. `now` is in milliseconds
    /// since 1970. As at AWS, a Version 2 signature always has the age 0.
    pub fn age(self, now: u64) -> u64 {
        match self.version {
            SignatureVersion::Two => 0,
            SignatureVersion::Four { signed_at } => now.saturating_sub(signed_at.max(0) as u64 * 1000),
        }
    }
}
