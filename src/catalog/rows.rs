//! The catalog's rows, as its index stores them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::bucket::Bucket;
use super::identity::{Group, StoredAccessKey, Tenant, TenantId, User};
use super::remote::{Remote, RemoteId};
use super::trusted_time::TrustedTime;
use crate::cipher::Sealed;
use crate::device::Fault;
use crate::index::{Batch, row};

/// The catalog's one row of counts. Each count only grows, and those of tenants, buckets and remotes are the
/// last ids that were given out.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Counters {
    /// How many times the node has started.
    pub starts: u32,
    pub tenants: u32,
    pub buckets: u64,
    pub revoked_keys: u64,
    pub remotes: u32,
    /// The trusted time when it was last recorded.
    pub time: TrustedTime,
}

/// A placement policy as the operator wrote it. The names of tenants and cloud pools in it are resolved to
/// ids when it is applied, so renaming a tenant later doesn't change its meaning.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PlacementPolicyText {
    pub toml: String,
    pub tenants: BTreeMap<String, TenantId>,
    pub pools: BTreeMap<String, RemoteId>,
}

/// The placement policy in force, and the operator's requests for background passes.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ilm {
    pub policy: Option<PlacementPolicyText>,
    /// Grows whenever the operator applies a policy or asks for an ILM pass.
    pub revision: u64,
    /// How many scrubs the operator has asked for.
    pub scrub_requests: u64,
}

/// How fast data may be moved to even out the drives.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Rebalancing {
    pub is_paused: bool,
    /// For the whole node. With `None`, rebalancing takes what clients leave.
    pub bytes_per_second: Option<u64>,
}

/// The value of one row. Its key is derived from it.
#[derive(Clone, Serialize, Deserialize)]
pub enum Entry {
    Counters(Counters),
    Tenant(Tenant),
    Key(StoredAccessKey),
    Bucket(Bucket),
    User(User),
    Group(Group),
    Ilm(Ilm),
    /// A remote, its sealed secret key, and its `is_virtual_hosted`.
    Remote(Remote, Sealed, bool),
    Rebalancing(Rebalancing),
}

/// A write or a deletion of one row. The owner core commits it, and every core applies it to its snapshot.
#[derive(Clone, Serialize, Deserialize)]
pub enum Change {
    Set(Entry),
    Remove(Entry),
}

impl Entry {
    /// The row's key: one letter for the kind of entry, and then whatever identifies the entry.
    pub(super) fn key(&self) -> Vec<u8> {
        let in_tenant = |kind: &[u8], tenant: TenantId, name: &str| {
            [kind, &tenant.0.to_be_bytes(), name.as_bytes()].concat()
        };
        match self {
            Self::Counters(_) => b"c".to_vec(),
            Self::Ilm(_) => b"i".to_vec(),
            Self::Rebalancing(_) => b"e".to_vec(),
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
