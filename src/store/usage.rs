//! How much each bucket and tenant holds.

use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::Store;
use crate::catalog::{BucketId, TenantId};
use crate::shard::objects::{GetUsage, Usage};

impl Store {
    /// Of each bucket that holds anything, among one tenant's or all.
    pub async fn usage_by_bucket(&self, owner: Option<TenantId>) -> BTreeMap<BucketId, Usage> {
        let mut usages = BTreeMap::<_, Usage>::new();
        let shares = join_all(self.shard_ids().map(|shard| self.ask(shard, GetUsage(owner)))).await;
        shares.into_iter().flatten().for_each(|(bucket, share)| usages.entry(bucket).or_default().add(share));
        usages
    }

    /// Of each tenant that holds anything, or of that one.
    pub async fn usage(&self, tenant: Option<TenantId>) -> BTreeMap<TenantId, Usage> {
        let mut usages = BTreeMap::<_, Usage>::new();
        for (bucket, usage) in self.usage_by_bucket(tenant).await {
            if let Some(owner) = self.catalog.snapshot().bucket_owner(bucket) {
                usages.entry(owner).or_default().add(usage);
            }
        }
        usages
    }
}
