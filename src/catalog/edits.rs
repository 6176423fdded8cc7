//! What an operator can change: tenants, their users and groups, and keys. Each edit is one record.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::policy::{AccessPolicy, AttachedTo};
use super::rows::{Change, Counters, Entry, SECRET_PURPOSE};
use super::{Credentials, Group, Snapshot, StoredAccessKey, Tenant, TenantId, User};
use crate::cipher::WrappingKey;
use crate::runtime::clock::{self, UnixMillis};

/// Tenants are given by name.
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

/// In bytes; `None` for no limit.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Quota {
    pub bytes: Option<u64>,
}

/// Whether a tenant, user or group can be called so. No such name can reach into another's part of a key.
pub fn is_valid_name(name: &str) -> bool {
    (1..=64).contains(&name.len())
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+=.@_-".contains(&byte))
}

pub(super) fn new_name(
    kind: &str,
    name: String,
    is_taken: impl FnOnce(&str) -> bool,
) -> Result<String, String> {
    if !is_valid_name(&name) {
        return Err(format!(
            "{name:?} is no name for a {kind}: use up to 64 letters, digits and +=.@_-, and begin with a letter or digit"
        ));
    }
    if is_taken(&name) { Err(format!("the {kind} {name:?} exists already")) } else { Ok(name) }
}

fn group_entry(group: Group) -> Result<Change, String> {
    if let Some(text) = &group.policy {
        AccessPolicy::compile(text, AttachedTo::Group)
            .map_err(|cause| format!("the policy is refused: {cause}"))?;
    }
    Ok(Change::Set(Entry::Group(group)))
}

fn in_future(expires: Option<UnixMillis>) -> Result<Option<UnixMillis>, String> {
    if expires.is_some_and(|expires| expires <= clock::wall()) {
        return Err("that time has passed; to end a key now, revoke it".into());
    }
    Ok(expires)
}

impl Snapshot {
    pub fn tenant_named(&self, name: &str) -> Result<&Tenant, String> {
        self.tenants()
            .find(|tenant| tenant.name == name)
            .ok_or_else(|| format!("there is no tenant {name:?}"))
    }

    fn user_named(&self, tenant: &str, name: &str) -> Result<User, String> {
        let user = self.user(self.tenant_named(tenant)?.id, name);
        user.map(|user| (*user).clone()).ok_or_else(|| format!("the tenant {tenant:?} has no user {name:?}"))
    }

    fn group_named(&self, tenant: &str, name: &str) -> Result<Group, String> {
        let group = self.group(self.tenant_named(tenant)?.id, name);
        group.cloned().ok_or_else(|| format!("the tenant {tenant:?} has no group {name:?}"))
    }

    fn group_names(&self, tenant: &str, names: &[String]) -> Result<BTreeSet<String>, String> {
        names.iter().map(|name| Ok(self.group_named(tenant, name)?.name)).collect()
    }

    fn key_named(&self, id: &str) -> Result<StoredAccessKey, String> {
        self.access_key(id)
            .map(|opened| opened.key.clone())
            .ok_or_else(|| format!("there is no access key {id:?}"))
    }

    fn new_key(
        &self,
        tenant: TenantId,
        credentials: Credentials,
        node_key: &WrappingKey,
    ) -> Result<StoredAccessKey, String> {
        credentials.validate()?;
        let Credentials { access_key: id, secret_key } = credentials;
        if self.access_key(&id).is_some() {
            return Err(format!("the access key {id:?} exists already"));
        }
        let secret = node_key.seal(SECRET_PURPOSE, secret_key.as_bytes());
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

    fn revoke<'a>(&self, keys: impl Iterator<Item = &'a StoredAccessKey>) -> Vec<Change> {
        let mut changes: Vec<_> = keys.cloned().map(Entry::Key).map(Change::Remove).collect();
        let revoked_keys = self.counters.revoked_keys + changes.len() as u64;
        changes.insert(0, Change::Set(Entry::Counters(Counters { revoked_keys, ..self.counters })));
        changes
    }

    /// The last change is to the edit's subject. The error is for the operator to read.
    pub(super) fn plan(&self, edit: Edit, node_key: &WrappingKey) -> Result<Vec<Change>, String> {
        let new_tenant_name = |name| new_name("tenant", name, |name| self.tenant_named(name).is_ok());
        Ok(match edit {
            Edit::CreateTenant { name, allow_select, quota, credentials } => {
                let counters = Counters { tenants: self.counters.tenants + 1, ..self.counters };
                let id = TenantId(counters.tenants);
                let tenant = Tenant { id, name: new_tenant_name(name)?, allow_select, quota };
                let key = self.new_key(id, credentials, node_key)?;
                [Entry::Counters(counters), Entry::Key(key), Entry::Tenant(tenant)].map(Change::Set).into()
            }
            Edit::ChangeTenant { name, rename, allow_select, quota } => {
                let old = self.tenant_named(&name)?;
                vec![Change::Set(Entry::Tenant(Tenant {
                    id: old.id,
                    name: rename.map_or(Ok(name), new_tenant_name)?,
                    allow_select: allow_select.unwrap_or(old.allow_select),
                    quota: quota.map_or(old.quota, |quota| quota.bytes),
                }))]
            }
            Edit::RemoveTenant { name } => {
                let tenant = self.tenant_named(&name)?;
                if let Some(bucket) = self.buckets_of(tenant.id).next() {
                    return Err(format!(
                        "the tenant {name:?} still has buckets, such as {:?}; delete them first",
                        bucket.name
                    ));
                }
                let users = self.users(tenant.id).cloned().map(Entry::User);
                let entries = users
                    .chain(self.groups(tenant.id).cloned().map(Entry::Group))
                    .chain([Entry::Tenant(tenant.clone())]);
                self.revoke(self.access_keys(tenant.id))
                    .into_iter()
                    .chain(entries.map(Change::Remove))
                    .collect()
            }
            Edit::CreateKey { tenant, user, expires, credentials } => {
                let key = self.new_key(self.tenant_named(&tenant)?.id, credentials, node_key)?;
                let user =
                    user.map(|name| self.user_named(&tenant, &name)).transpose()?.map(|user| user.name);
                vec![Change::Set(Entry::Key(StoredAccessKey { user, expires: in_future(expires)?, ..key }))]
            }
            Edit::ChangeKey { id, expires } => {
                vec![Change::Set(Entry::Key(StoredAccessKey {
                    expires: in_future(expires)?,
                    ..self.key_named(&id)?
                }))]
            }
            Edit::AllowReplicas { id, allowed } => {
                vec![Change::Set(Entry::Key(StoredAccessKey {
                    writes_replicas: allowed,
                    ..self.key_named(&id)?
                }))]
            }
            Edit::RevokeKey { id } => self.revoke([&self.key_named(&id)?].into_iter()),
            Edit::CreateUser { tenant, name, groups } => vec![Change::Set(Entry::User(User {
                tenant: self.tenant_named(&tenant)?.id,
                name: new_name("user", name, |name| self.user_named(&tenant, name).is_ok())?,
                groups: self.group_names(&tenant, &groups)?,
            }))],
            Edit::ChangeUser { tenant, name, join, leave } => {
                let user = self.user_named(&tenant, &name)?;
                let groups = &(&user.groups | &self.group_names(&tenant, &join)?)
                    - &self.group_names(&tenant, &leave)?;
                vec![Change::Set(Entry::User(User { groups, ..user }))]
            }
            Edit::RemoveUser { tenant, name } => {
                let user = self.user_named(&tenant, &name)?;
                let mut changes =
                    self.revoke(self.access_keys(user.tenant).filter(|key| key.user.as_ref() == Some(&name)));
                changes.push(Change::Remove(Entry::User(user)));
                changes
            }
            Edit::CreateGroup { tenant, name, policy } => vec![group_entry(Group {
                tenant: self.tenant_named(&tenant)?.id,
                name: new_name("group", name, |name| self.group_named(&tenant, name).is_ok())?,
                policy,
            })?],
            Edit::ChangeGroup { tenant, name, policy } => {
                vec![group_entry(Group { policy, ..self.group_named(&tenant, &name)? })?]
            }
            Edit::RemoveGroup { tenant, name } => {
                let group = self.group_named(&tenant, &name)?;
                // Or they would be members of a later group of that name.
                let members = self
                    .users(group.tenant)
                    .cloned()
                    .filter_map(|mut user| user.groups.remove(&name).then_some(user));
                members
                    .map(Entry::User)
                    .map(Change::Set)
                    .chain([Change::Remove(Entry::Group(group))])
                    .collect()
            }
        })
    }
}
