//! One core's copy of the catalog.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use zeroize::Zeroizing;

use super::rows::{Change, Counters, Entry, SECRET_PURPOSE};
use super::{Bucket, BucketId, Tenant, TenantId};
use crate::cipher::MasterKey;
use crate::drive::Fault;

pub struct AccessKey {
    pub tenant: TenantId,
    pub secret: Zeroizing<Vec<u8>>,
}

#[derive(Default)]
pub struct Snapshot {
    pub(super) counters: Counters,
    tenants: BTreeMap<TenantId, Rc<Tenant>>,
    keys: HashMap<String, Rc<AccessKey>>,
    buckets: BTreeMap<String, Rc<Bucket>>,
    bucket_ids: HashSet<BucketId>,
}

impl Snapshot {
    /// How many times the node has started, this time included.
    pub fn starts(&self) -> u32 {
        self.counters.starts
    }

    pub fn has_had_tenants(&self) -> bool {
        self.counters.tenants > 0
    }

    pub fn tenant(&self, id: TenantId) -> Option<Rc<Tenant>> {
        self.tenants.get(&id).cloned()
    }

    pub fn key(&self, id: &str) -> Option<Rc<AccessKey>> {
        self.keys.get(id).cloned()
    }

    pub fn bucket(&self, name: &str) -> Option<Rc<Bucket>> {
        self.buckets.get(name).cloned()
    }

    pub fn has_bucket(&self, id: BucketId) -> bool {
        self.bucket_ids.contains(&id)
    }

    /// In order of name.
    pub fn buckets_after(&self, name: &str) -> impl Iterator<Item = &Bucket> {
        self.buckets.range::<str, _>((Bound::Excluded(name), Bound::Unbounded)).map(|(_, bucket)| &**bucket)
    }

    pub(super) fn apply(&mut self, change: Change, master_key: &MasterKey) -> Result<(), Fault> {
        match change {
            Change::Set(Entry::Counters(counters)) => self.counters = counters,
            Change::Set(Entry::Tenant(tenant)) => drop(self.tenants.insert(tenant.id, Rc::new(tenant))),
            Change::Set(Entry::Key { id, tenant, secret }) => {
                let secret = master_key.open(SECRET_PURPOSE, &secret);
                let secret = secret.map_err(|_| {
                    Fault::Damaged(format!("the secret of access key {id:?} does not decrypt"))
                })?;
                self.keys.insert(id, Rc::new(AccessKey { tenant, secret }));
            }
            Change::Set(Entry::Bucket(bucket)) => {
                self.bucket_ids.insert(bucket.id);
                self.buckets.insert(bucket.name.clone(), Rc::new(bucket));
            }
            Change::RemoveBucket(name) => {
                if let Some(bucket) = self.buckets.remove(&name) {
                    self.bucket_ids.remove(&bucket.id);
                }
            }
        }
        Ok(())
    }
}
