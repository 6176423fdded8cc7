//! Counts the objects that have lost a piece, or all.
//!
//! That takes a walk through a shard, so it is done only while something is amiss there, and for a
//! small share of the time however often it is asked for.

use std::cell::Cell;
use std::iter::Sum;
use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::scan::ScanCursor;
use super::scan_item::ScanItem;
use crate::device::Fault;
use crate::index::{IndexStats, after_prefix};
use crate::runtime::clock::{self, Instant};
use crate::runtime::{Signal, spawn};
use crate::schema::keys;
use crate::shard::Shard;
use crate::shard::command::ShardCommand;

/// After this, whoever asked gets the count before.
const COUNT_TIMEOUT: Duration = Duration::from_secs(1);
/// A count stands for this many times as long as it took.
const VALIDITY_FACTOR: u32 = 20;

/// Of versions and uploads.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct HealthCounts {
    /// They can be read, but have a piece on a drive that is out of service.
    pub degraded: u64,
    pub lost: u64,
    /// Whether a walk is underway or has failed, so that the counts may be out of date.
    pub is_uncertain: bool,
}

impl Sum for HealthCounts {
    fn sum<I: Iterator<Item = Self>>(shares: I) -> Self {
        shares.fold(Self::default(), |sum, share| Self {
            degraded: sum.degraded + share.degraded,
            lost: sum.lost + share.lost,
            is_uncertain: sum.is_uncertain || share.is_uncertain,
        })
    }
}

#[derive(Default)]
pub struct HealthCountCache {
    last: Cell<HealthCounts>,
    /// Of the roster that it was counted under.
    topology_version: Cell<u64>,
    stands_until: Cell<Instant>,
    is_counting: Cell<bool>,
    counted: Signal,
}

impl Shard {
    async fn may_have_casualties(&self) -> Result<bool, Fault> {
        let view = self.drives.view();
        let mut held = self.index.space().object_bytes().into_iter();
        Ok(held.any(|(id, bytes)| bytes > 0 && !view.membership().is_working(id))
            || self.index.scan(keys::LOSSES, &after_prefix(keys::LOSSES)).await?.next().await?.is_some())
    }

    async fn count_casualties(&self) -> Result<HealthCounts, Fault> {
        let (view, mut counts) = (self.drives.view(), HealthCounts::default());
        // An owner may come in several holdings, and counts as the worst of them.
        let mut owner = HealthCounts::default();
        let visit = async |item: &ScanItem| {
            if item.is_first {
                counts = [counts, std::mem::take(&mut owner)].into_iter().sum();
            }
            if self.loss_of(item, &view).await?.is_some() {
                (owner.lost, owner.degraded) = (1, 0);
            } else if item.maps.iter().any(|map| map.margin(view.membership()).is_some()) {
                owner.degraded = 1 - owner.lost;
            }
            Ok(true)
        };
        self.survey(&mut ScanCursor::default(), visit).await?;
        Ok([counts, owner].into_iter().sum())
    }

    async fn take_census(self: Rc<Self>) {
        let (census, began) = (&self.census, clock::now());
        census.topology_version.set(self.drives.view().membership().topology_version);
        let counted = self.count_casualties().await;
        census.last.update(|last| counted.unwrap_or(HealthCounts { is_uncertain: true, ..last }));
        census.stands_until.set(clock::now() + clock::now().since(began) * VALIDITY_FACTOR);
        census.is_counting.set(false);
        census.counted.notify();
    }
}

#[derive(Serialize, Deserialize)]
pub struct GetHealthCounts;

impl ShardCommand for GetHealthCounts {
    type Output = HealthCounts;

    async fn run(self, shard: &Rc<Shard>) -> HealthCounts {
        let census = &shard.census;
        if shard.may_have_casualties().await == Ok(false) {
            census.last.take();
            census.stands_until.take();
            return HealthCounts::default();
        }
        let stands = clock::now() < census.stands_until.get()
            && census.topology_version.get() == shard.drives.view().membership().topology_version;
        if !stands && !census.is_counting.replace(true) {
            spawn(shard.clone().take_census());
        }
        let has_ended = census.counted.wait_until_timeout(COUNT_TIMEOUT, || !census.is_counting.get()).await;
        let last = census.last.get();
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
