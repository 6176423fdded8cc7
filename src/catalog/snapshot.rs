//! One core's copy of the catalog, with its secrets opened and its policies compiled.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::rc::Rc;
use std::time::Duration;

use foldhash::HashMap;
use zeroize::Zeroizing;

use super::policy::{AccessPolicy, AttachedTo};
use super::rows::{Change, Counters, Entry, SECRET_PURPOSE};
use super::trusted_time::TrustedTime;
use super::{
    Bucket, BucketId, Group, Ilm, RemoteId, RemoteWithSecret, StoredAccessKey, Tenant, TenantId, User,
    remotes,
};
use crate::cipher::WrappingKey;
use crate::drive::Fault;
use crate::runtime::clock::{self, UnixMillis};

pub struct AccessKey {
    pub key: StoredAccessKey,
    pub secret: Zeroizing<Vec<u8>>,
}

#[derive(Default)]
struct Members {
    users: BTreeMap<String, Rc<User>>,
    groups: BTreeMap<String, (Group, Option<AccessPolicy>)>,
}

#[derive(Default)]
pub struct Snapshot {
    revision: u64,
    pub(super) counters: Counters,
    /// When this core got the counters' time, since the host's boot.
    time_set_at: Duration,
    ilm: Ilm,
    tenants: BTreeMap<TenantId, Rc<Tenant>>,
    members: HashMap<TenantId, Members>,
    keys: HashMap<String, Rc<AccessKey>>,
    buckets: BTreeMap<String, Rc<Bucket>>,
    buckets_by_id: HashMap<BucketId, Rc<Bucket>>,
    bucket_policies: HashMap<BucketId, AccessPolicy>,
    remotes: BTreeMap<RemoteId, Rc<RemoteWithSecret>>,
}

impl Snapshot {
    /// Grows with every change.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// How many times the node has started, this time included.
    pub fn start_count(&self) -> u32 {
        self.counters.starts
    }

    /// The recorded time, brought up to the present, at which the host's clock reads `wall`.
    pub(super) fn trusted_time(&self, wall: UnixMillis) -> TrustedTime {
        self.counters.time.after(clock::since_boot().saturating_sub(self.time_set_at), wall)
    }

    pub fn ilm(&self) -> &Ilm {
        &self.ilm
    }

    /// When the oldest bucket was made.
    pub fn oldest_bucket_created(&self) -> Option<UnixMillis> {
        self.buckets_by_id.values().map(|bucket| bucket.created).min()
    }

    pub fn has_had_tenants(&self) -> bool {
        self.counters.tenants > 0
    }

    pub fn has_revoked_keys(&self) -> bool {
        self.counters.revoked_keys > 0
    }

    pub fn tenant(&self, id: TenantId) -> Option<Rc<Tenant>> {
        self.tenants.get(&id).cloned()
    }

    pub fn tenants(&self) -> impl Iterator<Item = &Tenant> {
        self.tenants.values().map(|tenant| &**tenant)
    }

    pub fn user(&self, tenant: TenantId, name: &str) -> Option<Rc<User>> {
        self.members.get(&tenant)?.users.get(name).cloned()
    }

    pub fn users(&self, tenant: TenantId) -> impl Iterator<Item = &User> {
        self.members.get(&tenant).into_iter().flat_map(|members| members.users.values()).map(|user| &**user)
    }

    pub fn group(&self, tenant: TenantId, name: &str) -> Option<&Group> {
        Some(&self.members.get(&tenant)?.groups.get(name)?.0)
    }

    pub fn groups(&self, tenant: TenantId) -> impl Iterator<Item = &Group> {
        self.members
            .get(&tenant)
            .into_iter()
            .flat_map(|members| members.groups.values())
            .map(|(group, _)| group)
    }

    pub(super) fn policies_of<'a>(&'a self, user: &'a User) -> impl Iterator<Item = &'a AccessPolicy> {
        user.groups.iter().filter_map(|name| self.members.get(&user.tenant)?.groups.get(name)?.1.as_ref())
    }

    pub(super) fn policy_of(&self, bucket: BucketId) -> Option<&AccessPolicy> {
        self.bucket_policies.get(&bucket)
    }

    pub fn access_key(&self, id: &str) -> Option<Rc<AccessKey>> {
        self.keys.get(id).cloned()
    }

    /// In no order.
    pub fn access_keys(&self, tenant: TenantId) -> impl Iterator<Item = &StoredAccessKey> {
        self.keys.values().map(|opened| &opened.key).filter(move |key| key.tenant == tenant)
    }

    pub fn bucket(&self, name: &str) -> Option<Rc<Bucket>> {
        self.buckets.get(name).cloned()
    }

    pub fn bucket_with_id(&self, id: BucketId) -> Option<&Rc<Bucket>> {
        self.buckets_by_id.get(&id)
    }

    pub fn bucket_owner(&self, id: BucketId) -> Option<TenantId> {
        Some(self.bucket_with_id(id)?.owner)
    }

    pub fn has_bucket(&self, id: BucketId) -> bool {
        self.buckets_by_id.contains_key(&id)
    }

    /// In order of name.
    pub fn buckets(&self) -> impl Iterator<Item = &Bucket> {
        self.buckets_after("")
    }

    /// In order of name.
    pub fn buckets_after(&self, name: &str) -> impl Iterator<Item = &Bucket> {
        self.buckets.range::<str, _>((Bound::Excluded(name), Bound::Unbounded)).map(|(_, bucket)| &**bucket)
    }

    pub fn buckets_of(&self, owner: TenantId) -> impl Iterator<Item = &Bucket> {
        self.buckets().filter(move |bucket| bucket.owner == owner)
    }

    pub fn remote(&self, id: RemoteId) -> Option<Rc<RemoteWithSecret>> {
        self.remotes.get(&id).cloned()
    }

    pub fn remotes(&self) -> impl Iterator<Item = &RemoteWithSecret> {
        self.remotes.values().map(|open| &**open)
    }

    pub(super) fn apply(&mut self, change: Change, node_key: &WrappingKey) -> Result<(), Fault> {
        self.revision += 1;
        match change {
            Change::Set(entry) => return self.set(entry, node_key),
            Change::Remove(Entry::Counters(_) | Entry::Ilm(_)) => {}
            Change::Remove(Entry::Tenant(tenant)) => {
                drop((self.tenants.remove(&tenant.id), self.members.remove(&tenant.id)))
            }
            Change::Remove(Entry::Remote(remote, ..)) => drop(self.remotes.remove(&remote.id)),
            Change::Remove(Entry::Key(key)) => drop(self.keys.remove(&key.id)),
            Change::Remove(Entry::User(user)) => drop(self.members_of(user.tenant).users.remove(&user.name)),
            Change::Remove(Entry::Group(group)) => {
                drop(self.members_of(group.tenant).groups.remove(&group.name))
            }
            Change::Remove(Entry::Bucket(bucket)) => {
                self.buckets.remove(&bucket.name);
                self.buckets_by_id.remove(&bucket.id);
                self.bucket_policies.remove(&bucket.id);
            }
        }
        Ok(())
    }

    fn members_of(&mut self, tenant: TenantId) -> &mut Members {
        self.members.entry(tenant).or_default()
    }

    fn set(&mut self, entry: Entry, node_key: &WrappingKey) -> Result<(), Fault> {
        let compile = |text: &Option<String>, holder: AttachedTo<'_>, name: &str| {
            let policy = text.as_ref().map(|text| AccessPolicy::compile(text, holder)).transpose();
            policy.map_err(|cause| Fault::Damaged(format!("the policy of {name:?} is malformed: {cause}")))
        };
        match entry {
            Entry::Counters(counters) => {
                if counters.time != self.counters.time {
                    self.time_set_at = clock::since_boot();
                }
                self.counters = counters;
            }
            Entry::Ilm(ilm) => self.ilm = ilm,
            Entry::Tenant(tenant) => drop(self.tenants.insert(tenant.id, Rc::new(tenant))),
            Entry::User(user) => {
                drop(self.members_of(user.tenant).users.insert(user.name.clone(), Rc::new(user)))
            }
            Entry::Group(group) => {
                let policy = compile(&group.policy, AttachedTo::Group, &group.name)?;
                self.members_of(group.tenant).groups.insert(group.name.clone(), (group, policy));
            }
            Entry::Key(key) => {
                let secret = node_key.open(SECRET_PURPOSE, &key.secret);
                let secret = secret.map_err(|_| {
                    Fault::Damaged(format!("the secret of access key {:?} does not decrypt", key.id))
                })?;
                self.keys.insert(key.id.clone(), Rc::new(AccessKey { key, secret }));
            }
            Entry::Remote(remote, secret, is_virtual_hosted) => {
                let remote = super::Remote { is_virtual_hosted, ..remote };
                let secret = node_key.open(remotes::SECRET_PURPOSE, &secret).map_err(|_| {
                    Fault::Damaged(format!("the secret of remote {:?} does not decrypt", remote.name))
                })?;
                self.remotes.insert(remote.id, Rc::new(RemoteWithSecret { remote, secret }));
            }
            Entry::Bucket(bucket) => {
                match compile(&bucket.settings.policy, AttachedTo::Bucket(&bucket.name), &bucket.name)? {
                    Some(policy) => self.bucket_policies.insert(bucket.id, policy),
                    None => self.bucket_policies.remove(&bucket.id),
                };
                let bucket = Rc::new(bucket);
                self.buckets_by_id.insert(bucket.id, bucket.clone());
                self.buckets.insert(bucket.name.clone(), bucket);
            }
        }
        Ok(())
    }
}
