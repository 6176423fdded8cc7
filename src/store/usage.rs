//! Adds up the shards' counters into the usage of each bucket and tenant.

use std::collections::BTreeMap;

use super::context::StoreContext;
use crate::catalog::{BucketId, TenantId};
use crate::shard::objects::{GetUsage, Usage};

pub async fn usage_by_bucket(context: &StoreContext, owner: Option<TenantId>) -> BTreeMap<BucketId, Usage> {
    let mut usages = BTreeMap::<_, Usage>::new();
    let shares = context.router.call_all(|| GetUsage(owner)).await;
    shares.into_iter().flatten().for_each(|(bucket, share)| usages.entry(bucket).or_default().add(share));
    usages
}

pub async fn usage_by_tenant(context: &StoreContext, tenant: Option<TenantId>) -> BTreeMap<TenantId, Usage> {
    let mut usages = BTreeMap::<_, Usage>::new();
    for (bucket, usage) in usage_by_bucket(context, tenant).await {
        if let Some(owner) = context.catalog.snapshot().bucket_owner(bucket) {
            usages.entry(owner).or_default().add(usage);
        }
    }
    usages
}
