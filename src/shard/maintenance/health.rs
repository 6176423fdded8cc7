//! Counts the versions and uploads that are degraded or lost.
//!
//! Counting takes a scan of the whole shard. So it is done only while a drive is out of service or a loss is
//! recorded, and only for a small share of the time, however often the counts are requested.

use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::losses::missing_drives_if_lost;
use super::scan::{ScanCursor, visit_items};
use super::scan_item::ScanItem;
use crate::device::Fault;
use crate::index::{IndexStats, after_prefix};
use crate::runtime::{clock, spawn};
use crate::schema::keys;
use crate::shard::job_state::HealthCounts;
use crate::shard::shard::{Shard, ShardCommand};

/// If a count takes longer than this, the caller gets the previous one.
const COUNT_TIMEOUT: Duration = Duration::from_secs(1);
/// A count stays valid for this many times as long as it took.
const VALIDITY_FACTOR: u32 = 20;

async fn may_have_damage(shard: &Shard) -> Result<bool, Fault> {
    let view = shard.drives.view();
    let mut bytes_by_drive = shard.index.space().object_bytes().into_iter();
    Ok(bytes_by_drive.any(|(id, bytes)| bytes > 0 && !view.membership().is_working(id))
        || shard.scan(keys::LOSSES, &after_prefix(keys::LOSSES)).await?.next().await?.is_some())
}

async fn count_health(shard: &Shard) -> Result<HealthCounts, Fault> {
    let (view, mut counts) = (shard.drives.view(), HealthCounts::default());
    // A large object comes as several items, and counts as the worst of them.
    let mut owner = HealthCounts::default();
    let visit = async |item: &ScanItem| {
        if item.is_first {
            counts = [counts, std::mem::take(&mut owner)].into_iter().sum();
        }
        if missing_drives_if_lost(shard, item, &view).await?.is_some() {
            (owner.lost, owner.degraded) = (1, 0);
        } else if item.maps.iter().any(|map| map.margin(view.membership()).is_some()) {
            owner.degraded = 1 - owner.lost;
        }
        Ok(true)
    };
    visit_items(shard, &mut ScanCursor::default(), visit).await?;
    Ok([counts, owner].into_iter().sum())
}

async fn refresh_counts(shard: Rc<Shard>) {
    let (cache, began) = (&shard.health, clock::now());
    cache.topology_version.set(shard.drives.view().membership().topology_version);
    let counted = count_health(&shard).await;
    cache.last.update(|last| counted.unwrap_or(HealthCounts { is_uncertain: true, ..last }));
    cache.valid_until.set(clock::now() + clock::now().since(began) * VALIDITY_FACTOR);
    cache.is_counting.set(false);
    cache.counted.notify();
}

#[derive(Serialize, Deserialize)]
pub struct GetHealthCounts;

impl ShardCommand for GetHealthCounts {
    type Output = HealthCounts;

    async fn run(self, shard: &Rc<Shard>) -> HealthCounts {
        let cache = &shard.health;
        if may_have_damage(shard).await == Ok(false) {
            cache.last.take();
            cache.valid_until.take();
            return HealthCounts::default();
        }
        let is_valid = clock::now() < cache.valid_until.get()
            && cache.topology_version.get() == shard.drives.view().membership().topology_version;
        if !is_valid && !cache.is_counting.replace(true) {
            spawn(refresh_counts(shard.clone()));
        }
        let has_ended = cache.counted.wait_until_timeout(COUNT_TIMEOUT, || !cache.is_counting.get()).await;
        let last = cache.last.get();
        HealthCounts { is_uncertain: last.is_uncertain || !has_ended, ..last }
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetIndexStats;

impl ShardCommand for GetIndexStats {
    type Output = IndexStats;

    async fn run(self, shard: &Rc<Shard>) -> IndexStats {
        shard.index.stats()
    }
}
