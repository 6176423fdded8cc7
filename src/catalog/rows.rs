//! The catalog's rows, as its index stores them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::bucket::Bucket;
use super::identity::{Group, StoredAccessKey, Tenant, TenantId, User};
use super::remote::{Remote, RemoteId};
use super::trusted_time::TrustedTime;
use crate::cipher::Sealed;
use crate::drive::Fault;
use crate::index::{Batch, row};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Counters {
    pub starts: u32,
    pub tenants: u32,
    pub buckets: u64,
    pub revoked_keys: u64,
    pub remotes: u32,
    pub time: TrustedTime,
}

/// A placement policy as it was written. Its tenants are bound when it is applied, so a rename changes nothing.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PlacementPolicyText {
    pub toml: String,
    pub tenants: BTreeMap<String, TenantId>,
    pub pools: BTreeMap<String, RemoteId>,
}

/// What the operator has asked of the background jobs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ilm {
    pub policy: Option<PlacementPolicyText>,
    /// Grows with each policy, and each pass that is asked for.
    pub revision: u64,
    /// How many scrubs have been asked for.
    pub scrub_requests: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Entry {
    Counters(Counters),
    Tenant(Tenant),
    Key(StoredAccessKey),
    Bucket(Bucket),
    User(User),
    Group(Group),
    Ilm(Ilm),
    /// With its secret key.
    /// With its secret, and whether it is virtual-hosted.
    Remote(Remote, Sealed, bool),
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Change {
    Set(Entry),
    Remove(Entry),
}

impl Entry {
    pub(super) fn key(&self) -> Vec<u8> {
        let in_tenant = |kind: &[u8], tenant: TenantId, name: &str| {
            [kind, &tenant.0.to_be_bytes(), name.as_bytes()].concat()
        };
        match self {
            Self::Counters(_) => b"c".to_vec(),
            Self::Ilm(_) => b"i".to_vec(),
            Self::Tenant(tenant) => in_tenant(b"t", tenant.id, ""),
            Self::Remote(remote, ..) => [&b"r"[..], &remote.id.0.to_be_bytes()].concat(),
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
    pub fn add_to(&self, batch: &mut Batch) {
        match self {
            Self::Set(entry) => batch.put(&entry.key(), &row::encode(entry)),
            Self::Remove(entry) => batch.delete(&entry.key()),
        }
    }
}
