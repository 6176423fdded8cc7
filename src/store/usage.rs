//! How much each bucket holds, from the tallies that every record keeps up.

use std::collections::BTreeMap;
use std::rc::Rc;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::Store;
use super::command::Task;
use super::shard::Shard;
use crate::catalog::{BucketId, TenantId};

#[derive(Clone, Copy)]
pub(super) enum Tally {
    Objects,
    ObjectBytes,
    /// Of the parts of unfinished uploads.
    PartBytes,
}

impl Tally {
    const PER_BUCKET: u64 = 4;

    pub fn of(self, bucket: BucketId) -> u64 {
        bucket.0 * Self::PER_BUCKET + self as u64
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Usage {
    pub objects: u64,
    /// With those of unfinished uploads.
    pub bytes: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Measure;

impl Task for Measure {
    type Output = BTreeMap<TenantId, Usage>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let (mut usages, snapshot) = (Self::Output::new(), shard.catalog.snapshot());
        for (tally, sum) in shard.index.tallies().iter() {
            let bucket = BucketId(tally / Tally::PER_BUCKET);
            let Some(usage) = snapshot.owner(bucket).map(|owner| usages.entry(owner).or_default()) else {
                continue;
            };
            *if tally == Tally::Objects.of(bucket) { &mut usage.objects } else { &mut usage.bytes } +=
                sum.max(0) as u64;
        }
        usages
    }
}

impl Store {
    /// Of each tenant that holds anything.
    pub async fn usage(&self) -> BTreeMap<TenantId, Usage> {
        let mut usages = BTreeMap::<_, Usage>::new();
        for (tenant, share) in
            join_all(self.shard_ids().map(|shard| self.ask(shard, Measure))).await.into_iter().flatten()
        {
            let usage = usages.entry(tenant).or_default();
            usage.objects += share.objects;
            usage.bytes += share.bytes;
        }
        usages
    }
}
