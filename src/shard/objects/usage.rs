//! How much each bucket stores in one shard, read from the counters that every commit keeps up to date.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::catalog::{BucketId, TenantId};
use crate::schema::{BucketCounter, RemoteCounter};
use crate::shard::shard::{Shard, ShardCommand};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Usage {
    /// Counts all versions, but no delete markers.
    pub objects: u64,
    pub object_bytes: u64,
    part_bytes: u64,
}

impl Usage {
    /// The bytes of all versions, and of the parts of unfinished uploads.
    pub fn bytes(&self) -> u64 {
        self.object_bytes + self.part_bytes
    }

    pub fn add(&mut self, more: Self) {
        self.objects += more.objects;
        self.object_bytes += more.object_bytes;
        self.part_bytes += more.part_bytes;
    }
}

/// Gets the usage of each bucket of one tenant or, with `None`, of all tenants.
#[derive(Serialize, Deserialize)]
pub struct GetUsage(pub Option<TenantId>);

impl ShardCommand for GetUsage {
    type Output = BTreeMap<BucketId, Usage>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let (mut usages, snapshot) = (Self::Output::new(), shard.catalog.snapshot());
        for (counter, sum) in
            shard.index.counters().iter().take_while(|(counter, _)| *counter < RemoteCounter::FIRST_ID)
        {
            let bucket = BucketCounter::bucket_of(counter);
            if self.0.is_none() || self.0 == snapshot.bucket_owner(bucket) {
                let usage = usages.entry(bucket).or_default();
                *match counter {
                    _ if counter == BucketCounter::Objects.id(bucket) => &mut usage.objects,
                    _ if counter == BucketCounter::ObjectBytes.id(bucket) => &mut usage.object_bytes,
                    _ => &mut usage.part_bytes,
                } = sum.max(0) as u64;
            }
        }
        usages
    }
}

/// Adds what the shard stores for the tenant to its [`QuotaAccount`](crate::shard::QuotaAccount), and keeps
/// that up to date from now on. Repeating this changes nothing.
#[derive(Serialize, Deserialize)]
pub struct TrackQuota(pub TenantId);

impl ShardCommand for TrackQuota {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        shard.quota_shares.track(self.0, shard.quota_accounts.of(self.0));
        shard.catalog.snapshot().buckets_of(self.0).for_each(|bucket| shard.update_quota_share(bucket.id));
    }
}
