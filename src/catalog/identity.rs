//! Who can send requests: tenants, their users and groups, and access keys.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::cipher::{self, Sealed};
use crate::runtime::clock::UnixMillis;

/// The label under which the node's key seals an access key's secret. Changing it makes stored secrets
/// unreadable.
pub(super) const KEY_SECRET_PURPOSE: &str = "secret key";

/// A tenant's id. Ids are never reused, so a policy that names a tenant can't come to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TenantId(pub u32);

impl TenantId {
    pub fn parse(text: &str) -> Option<Self> {
        text.parse().ok().filter(|_| !text.starts_with('+')).map(Self)
    }
}

/// Prints twenty digits, like StorageGRID's account ids.
impl fmt::Display for TenantId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:020}", self.0)
    }
}

/// An account, in AWS's terms. It owns buckets, users, groups and access keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tenant {
    pub id: TenantId,
    pub name: String,
    /// Whether the tenant may use S3 Select.
    pub allow_select: bool,
    /// The most that the tenant may store, in bytes.
    pub quota: Option<u64>,
}

/// A user of a tenant. A user has no policy of its own: its permissions come from its groups and from bucket
/// policies.
#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    pub tenant: TenantId,
    pub name: String,
    pub groups: BTreeSet<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    pub tenant: TenantId,
    pub name: String,
    /// The JSON of the access policy for the group's members.
    pub policy: Option<Arc<str>>,
}

/// An access key as the catalog's index stores it, with its secret sealed.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredAccessKey {
    pub id: String,
    pub tenant: TenantId,
    /// The user that the key belongs to, or `None` for a key of the tenant itself (AWS's root user).
    pub user: Option<String>,
    pub created: UnixMillis,
    pub expires: Option<UnixMillis>,
    /// Whether the key may write replicas: versions whose id and time the request chooses.
    pub writes_replicas: bool,
    pub(super) secret: Sealed,
}

/// An access key with its secret decrypted, for checking signatures.
pub struct AccessKey {
    pub key: StoredAccessKey,
    pub secret: Zeroizing<Vec<u8>>,
}

/// A new access key and its secret, either supplied by the operator or generated.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credentials {
    pub access_key: String,
    pub secret_key: Zeroizing<String>,
}

impl Credentials {
    pub fn random() -> Self {
        let text = |bytes: &[u8], alphabet: &[u8; 32]| {
            bytes.iter().map(|&byte| char::from(alphabet[usize::from(byte % 32)])).collect::<String>()
        };
        Self {
            access_key: text(&cipher::random::<20>(), b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"),
            secret_key: text(&cipher::random::<40>(), b"abcdefghijklmnopqrstuvwxyz234567").into(),
        }
    }

    pub fn validate(&self) -> Result<(), &'static str> {
        let Self { access_key, secret_key } = self;
        // A space, slash or comma would end the key early in an Authorization header.
        let fits_a_header = access_key.bytes().all(|byte| byte.is_ascii_graphic() && !b"/,".contains(&byte));
        if !(3..=128).contains(&access_key.len()) || !fits_a_header {
            return Err("an access key has 3 to 128 ASCII characters, and no space, slash or comma");
        }
        if !(8..=128).contains(&secret_key.len())
            || secret_key.trim() != **secret_key
            || secret_key.contains(char::is_control)
        {
            return Err(
                "a secret key has 8 to 128 characters, no control character, and no space at either end",
            );
        }
        Ok(())
    }
}

/// Whether `name` is valid for a tenant, user, group or remote. A valid name has no `/`, `:` or wildcard, so
/// a policy that puts `${aws:username}` into an object key can't let one user reach another's prefix.
pub fn is_valid_name(name: &str) -> bool {
    (1..=64).contains(&name.len())
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+=.@_-".contains(&byte))
}
