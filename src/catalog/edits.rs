//! Validates a requested change against a snapshot, and works out which rows it writes.
//!
//! Nothing here does I/O. Each `plan_*` function returns [`Change`]s, which the owner core commits as one
//! record. An error that is a `String` is a message for the operator.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::bucket::{Bucket, BucketId, BucketSetting, NewBucket, Settings};
use super::error::{
    CatalogError, MAX_BUCKETS_PER_TENANT, MAX_POLICY_BYTES_PER_TENANT, MAX_RULE_BYTES_PER_BUCKET,
    MAX_RULE_BYTES_PER_TENANT,
};
use super::identity::{
    Credentials, Group, KEY_SECRET_PURPOSE, StoredAccessKey, Tenant, TenantId, User, is_valid_name,
};
use super::policy::{AccessPolicy, AttachedTo};
use super::remote::{REMOTE_SECRET_PURPOSE, Remote, RemoteId};
use super::rows::{Change, Counters, Entry};
use super::snapshot::Snapshot;
use crate::cipher::WrappingKey;
use crate::runtime::clock::{self, UnixMillis};

/// An operator's change to a tenant, user, group or access key. Tenants are identified by name.
#[derive(Serialize, Deserialize)]
pub enum Edit {
    CreateTenant { name: String, allow_select: bool, quota: Option<u64>, credentials: Credentials },
    ChangeTenant { name: String, rename: Option<String>, allow_select: Option<bool>, quota: Option<Quota> },
    RemoveTenant { name: String },
    CreateKey { tenant: String, user: Option<String>, expires: Option<UnixMillis>, credentials: Credentials },
    ChangeKey { id: String, expires: Option<UnixMillis> },
    AllowReplicas { id: String, allowed: bool },
    RevokeKey { id: String },
    CreateUser { tenant: String, name: String, groups: Vec<String> },
    ChangeUser { tenant: String, name: String, join: Vec<String>, leave: Vec<String> },
    RemoveUser { tenant: String, name: String },
    CreateGroup { tenant: String, name: String, policy: Option<String> },
    ChangeGroup { tenant: String, name: String, policy: Option<String> },
    RemoveGroup { tenant: String, name: String },
}

/// A tenant's new quota. `bytes` is `None` for no limit.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Quota {
    pub bytes: Option<u64>,
}

/// Returns `name` if it is valid and not taken. `kind`, such as "tenant", is for the error.
fn check_new_name(kind: &str, name: String, is_taken: impl FnOnce(&str) -> bool) -> Result<String, String> {
    if !is_valid_name(&name) {
        return Err(format!(
            "{name:?} is no name for a {kind}: use up to 64 letters, digits and +=.@_-, and begin with a letter or digit"
        ));
    }
    if is_taken(&name) { Err(format!("the {kind} {name:?} exists already")) } else { Ok(name) }
}

/// Plans to write `group`, if its policy compiles.
fn plan_group(group: Group) -> Result<Change, String> {
    if let Some(text) = &group.policy {
        AccessPolicy::compile(text, AttachedTo::Group)
            .map_err(|cause| format!("the policy is refused: {cause}"))?;
    }
    Ok(Change::Set(Entry::Group(group)))
}

fn check_expiry(expires: Option<UnixMillis>) -> Result<Option<UnixMillis>, String> {
    if expires.is_some_and(|expires| expires <= clock::wall()) {
        return Err("that time has passed; to end a key now, revoke it".into());
    }
    Ok(expires)
}

fn user_named(snapshot: &Snapshot, tenant: &str, name: &str) -> Result<User, String> {
    let user = snapshot.user(snapshot.tenant_named(tenant)?.id, name);
    user.map(|user| (*user).clone()).ok_or_else(|| format!("the tenant {tenant:?} has no user {name:?}"))
}

fn group_named(snapshot: &Snapshot, tenant: &str, name: &str) -> Result<Group, String> {
    let group = snapshot.group(snapshot.tenant_named(tenant)?.id, name);
    group.cloned().ok_or_else(|| format!("the tenant {tenant:?} has no group {name:?}"))
}

fn existing_groups(snapshot: &Snapshot, tenant: &str, names: &[String]) -> Result<BTreeSet<String>, String> {
    names.iter().map(|name| Ok(group_named(snapshot, tenant, name)?.name)).collect()
}

fn key_named(snapshot: &Snapshot, id: &str) -> Result<StoredAccessKey, String> {
    snapshot
        .access_key(id)
        .map(|found| found.key.clone())
        .ok_or_else(|| format!("there is no access key {id:?}"))
}

fn new_key(
    snapshot: &Snapshot,
    tenant: TenantId,
    credentials: Credentials,
    node_key: &WrappingKey,
) -> Result<StoredAccessKey, String> {
    credentials.validate()?;
    let Credentials { access_key: id, secret_key } = credentials;
    if snapshot.access_key(&id).is_some() {
        return Err(format!("the access key {id:?} exists already"));
    }
    let secret = node_key.seal(KEY_SECRET_PURPOSE, secret_key.as_bytes());
    Ok(StoredAccessKey {
        id,
        tenant,
        user: None,
        created: clock::wall(),
        expires: None,
        writes_replicas: false,
        secret,
    })
}

/// Plans to remove `keys`, and to count them as revoked.
fn plan_revocation<'a>(snapshot: &Snapshot, keys: impl Iterator<Item = &'a StoredAccessKey>) -> Vec<Change> {
    let mut changes: Vec<_> = keys.cloned().map(Entry::Key).map(Change::Remove).collect();
    let revoked_keys = snapshot.counters.revoked_keys + changes.len() as u64;
    changes.insert(0, Change::Set(Entry::Counters(Counters { revoked_keys, ..snapshot.counters })));
    changes
}

/// Plans an operator's edit. The last change that it returns is the one to the tenant, user, group or key
/// that the edit is about.
pub(super) fn plan_edit(
    snapshot: &Snapshot,
    edit: Edit,
    node_key: &WrappingKey,
) -> Result<Vec<Change>, String> {
    let new_tenant_name = |name| check_new_name("tenant", name, |name| snapshot.tenant_named(name).is_ok());
    Ok(match edit {
        Edit::CreateTenant { name, allow_select, quota, credentials } => {
            let counters = Counters { tenants: snapshot.counters.tenants + 1, ..snapshot.counters };
            let id = TenantId(counters.tenants);
            let tenant = Tenant { id, name: new_tenant_name(name)?, allow_select, quota };
            let key = new_key(snapshot, id, credentials, node_key)?;
            [Entry::Counters(counters), Entry::Key(key), Entry::Tenant(tenant)].map(Change::Set).into()
        }
        Edit::ChangeTenant { name, rename, allow_select, quota } => {
            let old = snapshot.tenant_named(&name)?;
            vec![Change::Set(Entry::Tenant(Tenant {
                id: old.id,
                name: rename.map_or(Ok(name), new_tenant_name)?,
                allow_select: allow_select.unwrap_or(old.allow_select),
                quota: quota.map_or(old.quota, |quota| quota.bytes),
            }))]
        }
        Edit::RemoveTenant { name } => {
            let tenant = snapshot.tenant_named(&name)?;
            if let Some(bucket) = snapshot.buckets_of(tenant.id).next() {
                return Err(format!(
                    "the tenant {name:?} still has buckets, such as {:?}; delete them first",
                    bucket.name
                ));
            }
            let users = snapshot.users(tenant.id).cloned().map(Entry::User);
            let entries = users
                .chain(snapshot.groups(tenant.id).cloned().map(Entry::Group))
                .chain([Entry::Tenant(tenant.clone())]);
            plan_revocation(snapshot, snapshot.access_keys(tenant.id))
                .into_iter()
                .chain(entries.map(Change::Remove))
                .collect()
        }
        Edit::CreateKey { tenant, user, expires, credentials } => {
            let key = new_key(snapshot, snapshot.tenant_named(&tenant)?.id, credentials, node_key)?;
            let user =
                user.map(|name| user_named(snapshot, &tenant, &name)).transpose()?.map(|user| user.name);
            vec![Change::Set(Entry::Key(StoredAccessKey { user, expires: check_expiry(expires)?, ..key }))]
        }
        Edit::ChangeKey { id, expires } => {
            vec![Change::Set(Entry::Key(StoredAccessKey {
                expires: check_expiry(expires)?,
                ..key_named(snapshot, &id)?
            }))]
        }
        Edit::AllowReplicas { id, allowed } => {
            vec![Change::Set(Entry::Key(StoredAccessKey {
                writes_replicas: allowed,
                ..key_named(snapshot, &id)?
            }))]
        }
        Edit::RevokeKey { id } => plan_revocation(snapshot, [&key_named(snapshot, &id)?].into_iter()),
        Edit::CreateUser { tenant, name, groups } => vec![Change::Set(Entry::User(User {
            tenant: snapshot.tenant_named(&tenant)?.id,
            name: check_new_name("user", name, |name| user_named(snapshot, &tenant, name).is_ok())?,
            groups: existing_groups(snapshot, &tenant, &groups)?,
        }))],
        Edit::ChangeUser { tenant, name, join, leave } => {
            let user = user_named(snapshot, &tenant, &name)?;
            let groups = &(&user.groups | &existing_groups(snapshot, &tenant, &join)?)
                - &existing_groups(snapshot, &tenant, &leave)?;
            vec![Change::Set(Entry::User(User { groups, ..user }))]
        }
        Edit::RemoveUser { tenant, name } => {
            let user = user_named(snapshot, &tenant, &name)?;
            let mut changes = plan_revocation(
                snapshot,
                snapshot.access_keys(user.tenant).filter(|key| key.user.as_ref() == Some(&name)),
            );
            changes.push(Change::Remove(Entry::User(user)));
            changes
        }
        Edit::CreateGroup { tenant, name, policy } => vec![plan_group(Group {
            tenant: snapshot.tenant_named(&tenant)?.id,
            name: check_new_name("group", name, |name| group_named(snapshot, &tenant, name).is_ok())?,
            policy: policy.map(Into::into),
        })?],
        Edit::ChangeGroup { tenant, name, policy } => {
            vec![plan_group(Group {
                policy: policy.map(Into::into),
                ..group_named(snapshot, &tenant, &name)?
            })?]
        }
        Edit::RemoveGroup { tenant, name } => {
            let group = group_named(snapshot, &tenant, &name)?;
            // Take the group's members out of it, or they would belong to any later group of the same name.
            let members = snapshot
                .users(group.tenant)
                .cloned()
                .filter_map(|mut user| user.groups.remove(&name).then_some(user));
            members.map(Entry::User).map(Change::Set).chain([Change::Remove(Entry::Group(group))]).collect()
        }
    })
}

/// Plans to add `remote` if its id is zero, and otherwise to replace the remote with that id.
pub(super) fn plan_remote(
    snapshot: &Snapshot,
    mut remote: Remote,
    secret: &[u8],
    node_key: &WrappingKey,
) -> Result<Vec<Change>, String> {
    let mut counters = snapshot.counters;
    if remote.id == RemoteId::default() {
        counters = Counters { remotes: counters.remotes + 1, ..counters };
        remote.id = RemoteId(counters.remotes);
        remote.name = check_new_name("remote", remote.name, |name| snapshot.remote_named(name).is_ok())?;
    } else if let Some(bucket) =
        snapshot.buckets_replicating_to(remote.id).find(|bucket| !remote.tenants.contains(&bucket.owner))
    {
        return Err(format!(
            "the bucket {:?} replicates to it, so its tenant must stay; delete that bucket's rules first",
            bucket.name
        ));
    }
    let (secret, is_virtual_hosted) =
        (node_key.seal(REMOTE_SECRET_PURPOSE, secret), remote.is_virtual_hosted);
    let entries = [Entry::Counters(counters), Entry::Remote(remote, secret, is_virtual_hosted)];
    Ok(entries.map(Change::Set).into())
}

/// Checks that the bucket's name is free, and that its owner exists and may have another bucket.
pub(super) fn check_new_bucket(snapshot: &Snapshot, new: &NewBucket) -> Result<(), CatalogError> {
    if let Some(existing) = snapshot.bucket(&new.name) {
        return Err(CatalogError::BucketExists(existing.owner));
    }
    snapshot.tenant(new.owner).ok_or(CatalogError::NoSuchTenant)?;
    if snapshot.buckets_of(new.owner).count() >= MAX_BUCKETS_PER_TENANT {
        return Err(CatalogError::TooManyBuckets);
    }
    Ok(())
}

/// Plans the creation of a bucket that has passed [`check_new_bucket`].
pub(super) fn plan_create_bucket(snapshot: &Snapshot, new: NewBucket) -> Result<Vec<Change>, CatalogError> {
    let NewBucket { name, owner, region, settings } = new;
    let mut counters = snapshot.counters;
    counters.buckets += 1;
    let bucket = Bucket {
        id: BucketId(counters.buckets),
        name,
        owner,
        created: clock::wall(),
        region,
        settings: settings.into(),
    };
    if !bucket.settings.tags.is_empty() {
        check_sizes(snapshot, &bucket)?;
    }
    Ok([Entry::Counters(counters), Entry::Bucket(bucket)].map(Change::Set).into())
}

pub(super) fn plan_delete_bucket(
    snapshot: &Snapshot,
    name: &str,
    id: BucketId,
) -> Result<Vec<Change>, CatalogError> {
    Ok(vec![Change::Remove(Entry::Bucket(find_bucket(snapshot, name, id)?))])
}

pub(super) fn plan_configure_bucket(
    snapshot: &Snapshot,
    name: &str,
    id: BucketId,
    setting: BucketSetting,
) -> Result<Vec<Change>, CatalogError> {
    let mut bucket = find_bucket(snapshot, name, id)?;
    bucket.configure(setting)?;
    let may_replicate_to =
        |id| snapshot.remote(id).is_some_and(|found| found.remote.tenants.contains(&bucket.owner));
    if !bucket.settings.replication.rules.iter().all(|rule| may_replicate_to(rule.remote)) {
        return Err(CatalogError::NoSuchRemote);
    }
    check_sizes(snapshot, &bucket)?;
    Ok(vec![Change::Set(Entry::Bucket(bucket))])
}

/// A copy of the bucket. Comparing the id keeps a change from reaching a newer bucket of the same name.
fn find_bucket(snapshot: &Snapshot, name: &str, id: BucketId) -> Result<Bucket, CatalogError> {
    let bucket = snapshot.bucket(name).filter(|bucket| bucket.id == id);
    bucket.map(Rc::unwrap_or_clone).ok_or(CatalogError::NoSuchBucket)
}

/// Checks that the policies and rules of `changed`, and of all its tenant's buckets together, are within
/// their limits. The limits exist because every core holds every setting in memory.
fn check_sizes(snapshot: &Snapshot, changed: &Bucket) -> Result<(), CatalogError> {
    let total = |bytes: fn(&Settings) -> usize| -> usize {
        let others = snapshot.buckets_of(changed.owner).filter(|other| other.id != changed.id);
        others.chain([changed]).map(|bucket| bytes(&bucket.settings)).sum()
    };
    if total(|settings| settings.policy.as_ref().map_or(0, String::len)) > MAX_POLICY_BYTES_PER_TENANT {
        let max_mib = MAX_POLICY_BYTES_PER_TENANT >> 20;
        return Err(CatalogError::Refused(format!(
            "a tenant's bucket policies can have {max_mib} MiB together"
        )));
    }
    if changed.settings.rule_bytes() > MAX_RULE_BYTES_PER_BUCKET
        || total(Settings::rule_bytes) > MAX_RULE_BYTES_PER_TENANT
    {
        return Err(CatalogError::TooManyRules);
    }
    Ok(())
}
