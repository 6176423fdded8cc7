//! The catalog's rows, as its index stores them.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::cipher::Sealed;
use crate::drive::Fault;
use crate::index::{Batch, row};
use crate::runtime::clock::UnixMillis;

pub const SECRET_PURPOSE: &str = "secret key";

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

/// Never reused, so no row of a deleted bucket can turn up in a new one of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BucketId(pub u64);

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
pub struct Key {
    pub id: String,
    pub tenant: TenantId,
    /// `None` for a key of the tenant itself.
    pub user: Option<String>,
    pub created: UnixMillis,
    pub expires: Option<UnixMillis>,
    pub(super) secret: Sealed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bucket {
    pub id: BucketId,
    pub name: String,
    pub owner: TenantId,
    pub created: UnixMillis,
    /// As it was given at creation; empty by default.
    pub region: String,
    /// Whether an object is encrypted even if its upload doesn't ask for that.
    pub encrypts: bool,
    pub policy: Option<String>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Counters {
    pub starts: u32,
    pub tenants: u32,
    pub buckets: u64,
    pub revoked_keys: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Entry {
    Counters(Counters),
    Tenant(Tenant),
    Key(Key),
    Bucket(Bucket),
    User(User),
    Group(Group),
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Change {
    Set(Entry),
    Remove(Entry),
}

impl Entry {
    fn key(&self) -> Vec<u8> {
        let in_tenant = |kind: &[u8], tenant: TenantId, name: &str| {
            [kind, &tenant.0.to_be_bytes(), name.as_bytes()].concat()
        };
        match self {
            Self::Counters(_) => b"c".to_vec(),
            Self::Tenant(tenant) => in_tenant(b"t", tenant.id, ""),
            Self::Key(key) => [b"k", key.id.as_bytes()].concat(),
            Self::Bucket(bucket) => [b"b", bucket.name.as_bytes()].concat(),
            Self::User(user) => in_tenant(b"u", user.tenant, &user.name),
            Self::Group(group) => in_tenant(b"g", group.tenant, &group.name),
        }
    }

    pub fn decode(value: &[u8]) -> Result<Self, Fault> {
        row::decode(value)
    }
}

impl Change {
    pub fn record(&self, batch: &mut Batch) {
        match self {
            Self::Set(entry) => batch.put(&entry.key(), &row::encode(entry)),
            Self::Remove(entry) => batch.delete(&entry.key()),
        }
    }
}

#[cfg(test)]
mod pinned {
    use super::*;
    use crate::drive::assert_pinned;

    #[test]
    fn keys_and_values() {
        let pin = |entry: Entry, hex| assert_pinned(&[entry.key(), row::encode(&entry)].concat(), hex);
        let (tenant, name, created) = (TenantId(2), || "n".to_owned(), UnixMillis(6));
        pin(
            Entry::Counters(Counters { starts: 1, tenants: 2, buckets: 3, revoked_keys: 4 }),
            "63 01 00 01 02 03 04",
        );
        pin(
            Entry::Tenant(Tenant { id: tenant, name: name(), allow_select: true, quota: Some(9) }),
            "74 00000002 01 01 02 016e 01 0109",
        );
        let secret = postcard::from_bytes(&[2, 0xaa, 0xbb]).unwrap();
        pin(
            Entry::Key(Key {
                id: "K".into(),
                tenant,
                user: Some(name()),
                created,
                expires: Some(UnixMillis(7)),
                secret,
            }),
            "6b 4b 01 02 014b 02 01016e 06 0107 02aabb",
        );
        let (region, policy) = ("r".into(), Some("p".to_owned()));
        pin(
            Entry::Bucket(Bucket {
                id: BucketId(3),
                name: name(),
                owner: tenant,
                created,
                region,
                encrypts: true,
                policy: policy.clone(),
            }),
            "62 6e 01 03 03 016e 02 06 0172 01 010170",
        );
        pin(
            Entry::User(User { tenant, name: name(), groups: ["g".into()].into() }),
            "75 00000002 6e 01 04 02 016e 010167",
        );
        pin(Entry::Group(Group { tenant, name: name(), policy }), "67 00000002 6e 01 05 02 016e 010170");
    }
}
