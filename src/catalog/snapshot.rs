//! One core's copy of the catalog, with its secrets decrypted and its access policies compiled.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::authorization::{Access, PolicySet};
use super::bucket::{Bucket, BucketId};
use super::identity::{AccessKey, Group, KEY_SECRET_PURPOSE, StoredAccessKey, Tenant, TenantId, User};
use super::policy::{AccessPolicy, AccessRequest, Action, AttachedTo, Requester};
use super::remote::{REMOTE_SECRET_PURPOSE, Remote, RemoteId, RemoteWithSecret};
use super::rows::{Change, Counters, Entry, Ilm, Rebalancing};
use super::trusted_time::TrustedTime;
use crate::cipher::WrappingKey;
use crate::device::Fault;
use crate::runtime::clock::{self, UnixMillis};

/// Roughly what a row takes in each core's snapshot, beside its policy and rules.
const ROW_BYTES: usize = 400;
/// A policy as text and compiled, or a decoded rule, takes up to about this many times its stored size.
const EXPANSION: usize = 8;

/// A committed change, as the owner core publishes it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Published {
    change: Change,
    /// The row's access policy, which the owner core has compiled for all. If it is missing, the receiver
    /// compiles it.
    #[serde(skip)]
    policy: Option<Arc<AccessPolicy>>,
}

impl Published {
    pub fn new(change: Change) -> Self {
        let policy =
            if let Change::Set(entry) = &change { compile_policy(entry).ok().flatten() } else { None };
        Self { change, policy }
    }
}

fn compile_policy(entry: &Entry) -> Result<Option<Arc<AccessPolicy>>, Fault> {
    let (text, attached_to, name) = match entry {
        Entry::Group(group) => (group.policy.as_deref(), AttachedTo::Group, &group.name),
        Entry::Bucket(bucket) => {
            (bucket.settings.policy.as_deref(), AttachedTo::Bucket(&bucket.name), &bucket.name)
        }
        _ => return Ok(None),
    };
    let policy = text.map(|text| AccessPolicy::compile(text, attached_to).map(Arc::new)).transpose();
    policy.map_err(|cause| Fault::Damaged(format!("the policy of {name:?} is malformed: {cause}")))
}

fn bucket_text_bytes(bucket: &Bucket) -> usize {
    bucket.settings.policy.as_ref().map_or(0, String::len) + bucket.settings.rule_bytes()
}

/// One tenant's users and groups, by name.
#[derive(Default)]
struct Members {
    users: BTreeMap<String, Rc<User>>,
    groups: BTreeMap<String, Group>,
}

/// The whole catalog in one core's memory. It changes only by [`Change`]s that the owner core has committed.
#[derive(Default)]
pub struct Snapshot {
    revision: u64,
    pub(super) counters: Counters,
    /// When this core received `counters.time`, measured from the host's boot.
    time_set_at: Duration,
    ilm: Ilm,
    rebalancing: Rebalancing,
    tenants: BTreeMap<TenantId, Rc<Tenant>>,
    members: HashMap<TenantId, Members>,
    keys: HashMap<String, Rc<AccessKey>>,
    buckets: BTreeMap<String, Rc<Bucket>>,
    buckets_by_id: HashMap<BucketId, Rc<Bucket>>,
    policies: PolicySet,
    /// The stored size of all buckets' policies and rules.
    bucket_text_bytes: usize,
    remotes: BTreeMap<RemoteId, Rc<RemoteWithSecret>>,
}

impl Snapshot {
    /// A number that grows with every change to this snapshot. It is not stored.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Roughly how much memory the catalog takes for each of `cores` cores, with their share of what they
    /// have in common.
    pub(super) fn bytes_per_core(&self, cores: usize) -> usize {
        let groups = || self.members.values().flat_map(|members| members.groups.values());
        let users: usize = self.members.values().map(|members| members.users.len()).sum();
        let rows = self.tenants.len() + self.keys.len() + self.buckets.len() + users + groups().count();
        let group_text_bytes: usize =
            groups().filter_map(|group| group.policy.as_deref()).map(str::len).sum();
        rows * ROW_BYTES + (self.bucket_text_bytes + group_text_bytes) * EXPANSION / cores
    }

    /// How many times the node has started, this time included.
    pub fn start_count(&self) -> u32 {
        self.counters.starts
    }

    /// The recorded trusted time, advanced to the present. `wall` is the wall clock's current reading.
    pub(super) fn trusted_time(&self, wall: UnixMillis) -> TrustedTime {
        self.counters.time.after(clock::since_boot().saturating_sub(self.time_set_at), wall)
    }

    pub fn ilm(&self) -> &Ilm {
        &self.ilm
    }

    pub fn rebalancing(&self) -> Rebalancing {
        self.rebalancing
    }

    pub fn oldest_bucket_created(&self) -> Option<UnixMillis> {
        self.buckets_by_id.values().map(|bucket| bucket.created).min()
    }

    /// Whether a tenant was ever created, even if it has been removed since.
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

    /// Finds a tenant by name. The error is a message for the operator.
    pub fn tenant_named(&self, name: &str) -> Result<&Tenant, String> {
        self.tenants()
            .find(|tenant| tenant.name == name)
            .ok_or_else(|| format!("there is no tenant {name:?}"))
    }

    pub fn user(&self, tenant: TenantId, name: &str) -> Option<Rc<User>> {
        self.members.get(&tenant)?.users.get(name).cloned()
    }

    pub fn users(&self, tenant: TenantId) -> impl Iterator<Item = &User> {
        self.members.get(&tenant).into_iter().flat_map(|members| members.users.values()).map(|user| &**user)
    }

    pub fn group(&self, tenant: TenantId, name: &str) -> Option<&Group> {
        self.members.get(&tenant)?.groups.get(name)
    }

    pub fn groups(&self, tenant: TenantId) -> impl Iterator<Item = &Group> {
        self.members.get(&tenant).into_iter().flat_map(|members| members.groups.values())
    }

    pub fn access_key(&self, id: &str) -> Option<Rc<AccessKey>> {
        self.keys.get(id).cloned()
    }

    /// The tenant's access keys, including those of its users, in no particular order.
    pub fn access_keys(&self, tenant: TenantId) -> impl Iterator<Item = &StoredAccessKey> {
        self.keys.values().map(|found| &found.key).filter(move |key| key.tenant == tenant)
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

    /// All buckets, in order of name.
    pub fn buckets(&self) -> impl Iterator<Item = &Bucket> {
        self.buckets_after("")
    }

    /// The buckets whose names sort after `name`, in order of name.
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
        self.remotes.values().map(|remote| &**remote)
    }

    /// Finds a remote by name. The error is a message for the operator.
    pub fn remote_named(&self, name: &str) -> Result<&RemoteWithSecret, String> {
        self.remotes()
            .find(|found| found.remote.name == name)
            .ok_or_else(|| format!("there is no remote {name:?}"))
    }

    pub fn buckets_replicating_to(&self, remote: RemoteId) -> impl Iterator<Item = &Bucket> {
        self.buckets().filter(move |bucket| bucket.settings.replication.has_destination(remote))
    }

    /// Fails if the placement policy or a bucket's replication rule names the remote, and so could queue more
    /// work for it.
    pub fn check_remote_unused(&self, remote: RemoteId) -> Result<(), String> {
        if self.ilm().policy.as_ref().is_some_and(|text| text.pools.values().any(|&pool| pool == remote)) {
            return Err("the ILM policy has it as a cloud pool; apply one without it first".into());
        }
        match self.buckets_replicating_to(remote).next() {
            Some(bucket) => Err(format!(
                "the bucket {:?} replicates to it; delete that bucket's rules first",
                bucket.name
            )),
            None => Ok(()),
        }
    }

    /// Decides an access request. Without a bucket, the request is about the requester's own tenant.
    #[inline]
    pub fn authorize(&self, bucket: Option<&Bucket>, request: &AccessRequest<'_>) -> Access {
        self.policies.authorize(bucket, request)
    }

    /// Whether [`Self::authorize`] might allow `action` on some key of `bucket`. It is for turning a request
    /// away before its keys are known.
    pub fn might_allow(&self, bucket: &Bucket, requester: Option<Requester<'_>>, action: Action) -> bool {
        self.policies.might_allow(bucket, requester, action)
    }

    /// Whether [`Self::authorize`] might let `requester` create some bucket. It is for turning a request away
    /// before the bucket's region and tags are known.
    pub fn might_allow_create_bucket(&self, requester: Requester<'_>) -> bool {
        self.policies.might_allow_create_bucket(requester)
    }

    /// Whether the bucket's policy is public, or `None` if the bucket has no policy.
    pub fn has_public_policy(&self, bucket: &Bucket) -> Option<bool> {
        self.policies.has_public_policy(bucket)
    }

    /// Applies a committed change. It fails if a secret doesn't decrypt or a policy doesn't compile, which
    /// means that the stored row is damaged.
    pub(super) fn apply(
        &mut self,
        Published { change, policy }: Published,
        node_key: &WrappingKey,
    ) -> Result<(), Fault> {
        self.revision += 1;
        match change {
            Change::Set(entry) => return self.set(entry, policy, node_key),
            Change::Remove(Entry::Counters(_) | Entry::Ilm(_) | Entry::Rebalancing(_)) => {}
            Change::Remove(Entry::Tenant(tenant)) => {
                self.tenants.remove(&tenant.id);
                self.members.remove(&tenant.id);
                self.policies.remove_tenant(tenant.id);
            }
            Change::Remove(Entry::Remote(remote, ..)) => drop(self.remotes.remove(&remote.id)),
            Change::Remove(Entry::Key(key)) => drop(self.keys.remove(&key.id)),
            Change::Remove(Entry::User(user)) => drop(self.members_mut(user.tenant).users.remove(&user.name)),
            Change::Remove(Entry::Group(group)) => {
                self.members_mut(group.tenant).groups.remove(&group.name);
                self.policies.set_group_policy(&group, None);
            }
            Change::Remove(Entry::Bucket(bucket)) => {
                self.buckets.remove(&bucket.name);
                self.bucket_text_bytes -=
                    self.buckets_by_id.remove(&bucket.id).map_or(0, |old| bucket_text_bytes(&old));
                self.policies.set_bucket_policy(bucket.id, None);
            }
        }
        Ok(())
    }

    fn members_mut(&mut self, tenant: TenantId) -> &mut Members {
        self.members.entry(tenant).or_default()
    }

    fn set(
        &mut self,
        entry: Entry,
        policy: Option<Arc<AccessPolicy>>,
        node_key: &WrappingKey,
    ) -> Result<(), Fault> {
        let policy = if policy.is_some() { policy } else { compile_policy(&entry)? };
        match entry {
            Entry::Counters(counters) => {
                if counters.time != self.counters.time {
                    self.time_set_at = clock::since_boot();
                }
                self.counters = counters;
            }
            Entry::Ilm(ilm) => self.ilm = ilm,
            Entry::Rebalancing(rebalancing) => self.rebalancing = rebalancing,
            Entry::Tenant(tenant) => drop(self.tenants.insert(tenant.id, Rc::new(tenant))),
            Entry::User(user) => {
                drop(self.members_mut(user.tenant).users.insert(user.name.clone(), Rc::new(user)))
            }
            Entry::Group(group) => {
                self.policies.set_group_policy(&group, policy);
                self.members_mut(group.tenant).groups.insert(group.name.clone(), group);
            }
            Entry::Key(key) => {
                let secret = node_key.open(KEY_SECRET_PURPOSE, &key.secret);
                let secret = secret.map_err(|_| {
                    Fault::Damaged(format!("the secret of access key {:?} does not decrypt", key.id))
                })?;
                self.keys.insert(key.id.clone(), Rc::new(AccessKey { key, secret }));
            }
            Entry::Remote(remote, secret, is_virtual_hosted) => {
                let remote = Remote { is_virtual_hosted, ..remote };
                let secret = node_key.open(REMOTE_SECRET_PURPOSE, &secret).map_err(|_| {
                    Fault::Damaged(format!("the secret of remote {:?} does not decrypt", remote.name))
                })?;
                self.remotes.insert(remote.id, Rc::new(RemoteWithSecret { remote, secret }));
            }
            Entry::Bucket(bucket) => {
                self.policies.set_bucket_policy(bucket.id, policy);
                let bucket = Rc::new(bucket);
                self.bucket_text_bytes += bucket_text_bytes(&bucket);
                let old = self.buckets_by_id.insert(bucket.id, bucket.clone());
                self.bucket_text_bytes -= old.map_or(0, |old| bucket_text_bytes(&old));
                self.buckets.insert(bucket.name.clone(), bucket);
            }
        }
        Ok(())
    }
}
