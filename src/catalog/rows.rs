//! The catalog's rows, as its index stores them.

use serde::{Deserialize, Serialize};

use crate::cipher::Sealed;
use crate::drive::Fault;
use crate::index::{Batch, row};
use crate::runtime::clock::UnixMillis;

pub const SECRET_PURPOSE: &str = "secret key";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TenantId(pub u32);

/// Never reused, so no row of a deleted bucket can turn up in a new one of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BucketId(pub u64);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tenant {
    pub id: TenantId,
    pub name: String,
    pub allow_select: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bucket {
    pub id: BucketId,
    pub name: String,
    pub owner: TenantId,
    pub created: UnixMillis,
    /// As it was given at creation; empty by default.
    pub region: String,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Counters {
    pub starts: u32,
    pub tenants: u32,
    pub buckets: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Entry {
    Counters(Counters),
    Tenant(Tenant),
    Key { id: String, tenant: TenantId, secret: Sealed },
    Bucket(Bucket),
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Change {
    Set(Entry),
    RemoveBucket(String),
}

fn bucket_key(name: &str) -> Vec<u8> {
    [b"b", name.as_bytes()].concat()
}

impl Entry {
    fn key(&self) -> Vec<u8> {
        match self {
            Self::Counters(_) => b"c".to_vec(),
            Self::Tenant(tenant) => [&b"t"[..], &tenant.id.0.to_be_bytes()].concat(),
            Self::Key { id, .. } => [b"k", id.as_bytes()].concat(),
            Self::Bucket(bucket) => bucket_key(&bucket.name),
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
            Self::RemoveBucket(name) => batch.delete(&bucket_key(name)),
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
        pin(Entry::Counters(Counters { starts: 1, tenants: 2, buckets: 3 }), "63 01 00 01 02 03");
        pin(
            Entry::Tenant(Tenant { id: TenantId(2), name: "n".into(), allow_select: true }),
            "74 00000002 01 01 02 016e 01",
        );
        pin(
            Entry::Key {
                id: "K".into(),
                tenant: TenantId(2),
                secret: postcard::from_bytes(&[2, 0xaa, 0xbb]).unwrap(),
            },
            "6b 4b 01 02 014b 02 02aabb",
        );
        pin(
            Entry::Bucket(Bucket {
                id: BucketId(3),
                name: "n".into(),
                owner: TenantId(2),
                created: UnixMillis(6),
                region: "r".into(),
            }),
            "62 6e 01 03 03 016e 02 06 0172",
        );
    }
}
