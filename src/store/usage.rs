//! Adds up the shards' counters into the usage of each bucket and tenant.

use std::collections::BTreeMap;

use super::context::StoreContext;
use crate::catalog::{BucketId, TenantId};
use crate::runtime::{join_all, yield_now};
use crate::shard::objects::{GetUsage, Usage};

/// Each answer has an entry for every bucket, so this bounds their memory.
const SHARDS_AT_ONCE: usize = 4;

pub async fn usage_by_bucket(context: &StoreContext, owner: Option<TenantId>) -> BTreeMap<BucketId, Usage> {
    let mut usages = BTreeMap::<_, Usage>::new();
    for shards in Vec::from_iter(context.router.shard_ids()).chunks(SHARDS_AT_ONCE) {
        for shares in join_all(shards.iter().map(|&shard| context.router.call(shard, GetUsage(owner)))).await
        {
            let is_long = shares.len() > 100;
            shares.into_iter().for_each(|(bucket, share)| usages.entry(bucket).or_default().add(share));
            if is_long {
                yield_now().await;
            }
        }
    }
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
