//! Who can send requests: tenants, their users and groups, and access keys.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::cipher::{self, Sealed};
use crate::runtime::clock::UnixMillis;

pub(super) const KEY_SECRET_PURPOSE: &str = "secret key";

/// Never reused, so a policy that names a tenant can't come to mean another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TenantId(pub u32);

impl TenantId {
    pub fn parse(text: &str) -> Option<Self> {
        text.parse().ok().filter(|_| !text.starts_with('+')).map(Self)
    }
}

/// Twenty digits, as StorageGRID's account ids have.
impl fmt::Display for TenantId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:020}", self.0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tenant {
    pub id: TenantId,
    pub name: String,
    pub allow_select: bool,
    /// In bytes.
    pub quota: Option<u64>,
}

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
    pub policy: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredAccessKey {
    pub id: String,
    pub tenant: TenantId,
    /// `None` for a key of the tenant itself.
    pub user: Option<String>,
    pub created: UnixMillis,
    pub expires: Option<UnixMillis>,
    /// Whether it may write a version with an id and a time of its choice.
    pub writes_replicas: bool,
    pub(super) secret: Sealed,
}

pub struct AccessKey {
    pub key: StoredAccessKey,
    pub secret: Zeroizing<Vec<u8>>,
}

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
        // These would end the key early in an Authorization header.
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

/// Whether a tenant, user or group can be called so. No such name can reach into another's part of a key.
pub fn is_valid_name(name: &str) -> bool {
    (1..=64).contains(&name.len())
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+=.@_-".contains(&byte))
}
