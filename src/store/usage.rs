//! How much each bucket holds, from the tallies that every record keeps up.

use std::collections::BTreeMap;
use std::rc::Rc;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::Store;
use super::command::Task;
use super::rows::tally::{BucketCounter, RemoteCounter};
use super::shard::Shard;
use crate::catalog::{BucketId, TenantId};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Usage {
    /// Every version counts, but no delete marker.
    pub objects: u64,
    pub object_bytes: u64,
    part_bytes: u64,
}

impl Usage {
    /// With those of unfinished uploads.
    pub fn bytes(&self) -> u64 {
        self.object_bytes + self.part_bytes
    }

    fn add(&mut self, more: Self) {
        self.objects += more.objects;
        self.object_bytes += more.object_bytes;
        self.part_bytes += more.part_bytes;
    }
}

/// Of one tenant's buckets, or of all.
#[derive(Serialize, Deserialize)]
pub(super) struct GetUsage(pub Option<TenantId>);

impl Task for GetUsage {
    type Output = BTreeMap<BucketId, Usage>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let (mut usages, snapshot) = (Self::Output::new(), shard.catalog.snapshot());
        for (tally, sum) in
            shard.index.counters().iter().take_while(|(tally, _)| *tally < RemoteCounter::FIRST_ID)
        {
            let bucket = BucketCounter::bucket_of(tally);
            if self.0.is_none() || self.0 == snapshot.bucket_owner(bucket) {
                let usage = usages.entry(bucket).or_default();
                *match tally {
                    _ if tally == BucketCounter::Objects.id(bucket) => &mut usage.objects,
                    _ if tally == BucketCounter::ObjectBytes.id(bucket) => &mut usage.object_bytes,
                    _ => &mut usage.part_bytes,
                } = sum.max(0) as u64;
            }
        }
        usages
    }
}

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
