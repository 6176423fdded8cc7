//! Tenants, keys, users and groups as JSON for the operator. No secret is among the fields.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::command::Reply;
use crate::admin::status::rfc3339;
use crate::catalog::{Entry, Group, Snapshot, StoredAccessKey, Tenant, TenantId, User};
use crate::runtime::clock;
use crate::shard::objects::Usage;

type Usages = BTreeMap<TenantId, Usage>;

pub fn tenant(snapshot: &Snapshot, tenant: &Tenant, usages: &Usages) -> Value {
    let usage = usages.get(&tenant.id).copied().unwrap_or_default();
    json!({
        "name": tenant.name,
        "id": tenant.id.to_string(),
        "allow_select": tenant.allow_select,
        "buckets": snapshot.buckets_of(tenant.id).count(),
        "objects": usage.objects,
        "used_bytes": usage.bytes(),
        "quota_bytes": tenant.quota,
    })
}

fn key(tenant: &Tenant, key: &StoredAccessKey) -> Value {
    json!({
        "access_key": key.id,
        "tenant": tenant.name,
        "user": key.user,
        "created": rfc3339(key.created),
        "expires": key.expires.and_then(rfc3339),
        "expired": key.expires.is_some_and(|expires| expires <= clock::wall()),
        "writes_replicas": key.writes_replicas,
    })
}

fn user(tenant: &Tenant, user: &User) -> Value {
    let arn = format!("arn:aws:iam::{}:user/{}", tenant.id, user.name);
    json!({"name": user.name, "tenant": tenant.name, "arn": arn, "groups": user.groups})
}

fn group(tenant: &Tenant, group: &Group) -> Value {
    let arn = format!("arn:aws:iam::{}:group/{}", tenant.id, group.name);
    let policy = group.policy.as_ref().and_then(|text| serde_json::from_str::<Value>(text).ok());
    json!({"name": group.name, "tenant": tenant.name, "arn": arn, "policy": policy})
}

/// The entry that an edit changed, if it is of a kind that the operator's commands show.
pub fn entry(snapshot: &Snapshot, entry: &Entry, usages: &Usages) -> Option<Value> {
    match entry {
        Entry::Tenant(entry) => Some(tenant(snapshot, entry, usages)),
        Entry::Key(entry) => Some(key(&*snapshot.tenant(entry.tenant)?, entry)),
        Entry::User(entry) => Some(user(&*snapshot.tenant(entry.tenant)?, entry)),
        Entry::Group(entry) => Some(group(&*snapshot.tenant(entry.tenant)?, entry)),
        Entry::Counters(_) | Entry::Bucket(_) | Entry::Ilm(_) | Entry::Rebalancing(_) | Entry::Remote(..) => {
            None
        }
    }
}

/// Applies `list` to the tenant called `name`, or to every tenant if there is no name.
pub fn of_tenants(
    snapshot: &Snapshot,
    name: Option<String>,
    list: fn(&Snapshot, &Tenant) -> Vec<Value>,
) -> Reply {
    match name {
        Some(name) => Ok(list(snapshot, snapshot.tenant_named(&name)?)),
        None => Ok(snapshot.tenants().flat_map(|tenant| list(snapshot, tenant)).collect()),
    }
}

pub fn keys(snapshot: &Snapshot, tenant: &Tenant) -> Vec<Value> {
    let mut keys: Vec<_> = snapshot.access_keys(tenant.id).collect();
    keys.sort_by_key(|key| (key.created, &key.id));
    keys.into_iter().map(|entry| key(tenant, entry)).collect()
}

pub fn users(snapshot: &Snapshot, tenant: &Tenant) -> Vec<Value> {
    snapshot.users(tenant.id).map(|entry| user(tenant, entry)).collect()
}

pub fn groups(snapshot: &Snapshot, tenant: &Tenant) -> Vec<Value> {
    snapshot.groups(tenant.id).map(|entry| group(tenant, entry)).collect()
}
