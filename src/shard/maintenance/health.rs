//! Counts the versions and uploads that are at risk or lost.
//!
//! Counting takes a scan of the whole shard. So it is done only while there is a reason to expect any, and
//! only for a small share of the time, however often the counts are requested.

use std::collections::HashSet;
use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::ilm_entries::peek_at_ilm_entries;
use super::losses::missing_drives_if_lost;
use super::scan::{RowCursor, ScanCursor, scan_batch};
use super::scan_item::{ScanItem, evaluate_item, load_item, load_more_maps};
use crate::array::{ArrayView, Member};
use crate::device::Fault;
use crate::index::{IndexStats, after_prefix};
use crate::placement::PlacementPolicy;
use crate::runtime::clock::{self, Instant};
use crate::runtime::{spawn, yield_now};
use crate::schema::{Chunk, JobKind, keys};
use crate::shard::job_state::HealthCounts;
use crate::shard::objects::GetUsage;
use crate::shard::shard::{Shard, ShardCommand};

/// For this long a count doesn't give way to clients, so that a small shard's is exact at once.
const FULL_SPEED_TIME: Duration = Duration::from_millis(500);
/// A count stays valid for this many times as long as it took.
const VALIDITY_FACTOR: u32 = 20;
const ENTRIES_PER_BATCH: usize = 64;

/// Why some of a shard's data may be at risk, as far as that is known without reading the index.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    /// A drive that holds its data or its index is out of service.
    LostDrive,
    /// Data may not be placed as its rule says: the pass after a change has not ended, has had to leave some
    /// data as it was, or there are too few drives.
    Placement,
    /// A pass is running again under the same policy and drives. Some data may have reached a period that
    /// asks for more, or the last pass has failed at it.
    RoutinePass,
}

/// A node needs every one of its indices, so the one with the fewest copies counts for all shards.
fn working_mirrors(view: &ArrayView) -> usize {
    view.membership().fewest_mirrors(Member::is_working)
}

fn known_cause(shard: &Shard, policy: &PlacementPolicy) -> Option<Cause> {
    let (view, pass) = (shard.drives.view(), shard.progress[JobKind::Placement as usize].borrow());
    let (membership, mut bytes_by_drive) =
        (view.membership(), shard.index.space().object_bytes().into_iter());
    let now = (shard.catalog.snapshot().ilm().revision, membership.topology_version);
    let wanted_mirrors = membership.members.len().min(usize::from(membership.tolerance) + 1);
    if bytes_by_drive.any(|(id, bytes)| bytes > 0 && !membership.is_working(id))
        || working_mirrors(&view) < wanted_mirrors
    {
        Some(Cause::LostDrive)
    } else if shard.planner.has_fixed_placement() {
        None
    } else if !pass.has_begun
        || (pass.request_number, pass.topology_version) != now
        || (pass.is_running && !pass.is_routine)
        || pass.results.waiting + pass.results.failed > 0
        || policy.drives_needed() > membership.count(Member::accepts_data)
    {
        Some(Cause::Placement)
    } else {
        pass.is_running.then_some(Cause::RoutinePass)
    }
}

/// Adds up the health of items. A large object comes as several, and counts as the worst of them.
struct Counter<'a> {
    shard: &'a Shard,
    view: Rc<ArrayView>,
    working_mirrors: usize,
    policy: Rc<PlacementPolicy>,
    began: Instant,
    total: HealthCounts,
    /// The share of `total` that the latest version or upload has.
    latest: HealthCounts,
    examined: u64,
}

impl Counter<'_> {
    fn is_at_risk(&self, item: &ScanItem) -> bool {
        let membership = self.view.membership();
        let decision = evaluate_item(self.shard, &self.policy, item).ok();
        let scheme = decision.filter(|decision| !decision.deletes).and_then(|decision| decision.scheme);
        let wanted = scheme.map_or(0, |scheme| scheme.parity);
        let is_exposed = |chunk: &Chunk| {
            chunk.scheme().parity < wanted || !chunk.drives().all(|id| membership.is_working(id))
        };
        // No object survives the loss of the index, which holds its head.
        self.working_mirrors <= usize::from(wanted)
            || item.maps.iter().flat_map(|map| &map.chunks).any(is_exposed)
    }

    async fn add(&mut self, item: &ScanItem) -> Result<(), Fault> {
        if item.is_first {
            (self.latest, self.examined) = (HealthCounts::default(), self.examined + 1);
        }
        let before = self.latest;
        if missing_drives_if_lost(self.shard, item, &self.view).await?.is_some() {
            (self.latest.lost, self.latest.at_risk) = (1, 0);
        } else if self.is_at_risk(item) {
            self.latest.at_risk = 1 - self.latest.lost;
        }
        self.total.lost += self.latest.lost - before.lost;
        self.total.at_risk = self.total.at_risk + self.latest.at_risk - before.at_risk;
        Ok(())
    }

    async fn end_batch(&self) {
        self.shard.health.so_far.set((self.total, self.examined));
        match clock::now().since(self.began) < FULL_SPEED_TIME {
            true => yield_now().await,
            false => self.shard.io_scheduler.pause_between_batches().await,
        }
    }

    async fn count_all(&mut self) -> Result<(), Fault> {
        let mut cursor = ScanCursor::default();
        while !cursor.has_ended() {
            for item in scan_batch(self.shard, &mut cursor).await? {
                self.add(&item).await?;
            }
            self.end_batch().await;
        }
        Ok(())
    }

    /// Counts only what the ILM queue names. While every pass has placed all that it found, nothing else can
    /// be in the wrong place.
    async fn count_queued(&mut self) -> Result<(), Fault> {
        let mut cursor = RowCursor::default();
        loop {
            let (entries, mut seen) =
                (peek_at_ilm_entries(self.shard, &mut cursor, ENTRIES_PER_BATCH).await?, HashSet::new());
            for entry in &entries {
                let item = load_item(self.shard, &entry.name, entry.owner).await?;
                let Some(mut item) = item.filter(|item| seen.insert(item.data)) else { continue };
                while item.has_more_maps() {
                    load_more_maps(self.shard, &mut item).await?;
                    self.add(&item).await?;
                }
            }
            if entries.len() < ENTRIES_PER_BATCH {
                return Ok(());
            }
            self.end_batch().await;
        }
    }
}

async fn count_health(shard: &Shard) -> Result<HealthCounts, Fault> {
    let (policy, (total, latest, examined)) = (shard.planner.policy()?, Default::default());
    let needs_scan = known_cause(shard, &policy).is_some()
        || shard.scan(keys::LOSSES, &after_prefix(keys::LOSSES)).await?.next().await?.is_some();
    let view = shard.drives.view();
    let working_mirrors = working_mirrors(&view);
    let mut counter =
        Counter { shard, view, working_mirrors, policy, began: clock::now(), total, latest, examined };
    if needs_scan {
        counter.count_all().await?
    } else {
        counter.count_queued().await?
    }
    Ok(counter.total)
}

/// What the counts depend on, besides the objects: the drives and the policy.
fn circumstances(shard: &Shard) -> (u64, u64) {
    (shard.drives.view().config.epoch, shard.catalog.snapshot().ilm().revision)
}

async fn refresh_counts(shard: Rc<Shard>) {
    let (cache, began, circumstances) = (&shard.health, clock::now(), circumstances(&shard));
    let counted = count_health(&shard).await;
    cache.last.update(|last| counted.unwrap_or(HealthCounts { is_uncertain: true, ..last }));
    cache.counted_under.set(Some(circumstances));
    cache.valid_until.set(clock::now() + clock::now().since(began) * VALIDITY_FACTOR);
    cache.so_far.take();
    cache.is_counting.set(false);
    cache.counted.notify();
}

/// Gets the counts, and waits up to the given time for a count that has to be made first.
#[derive(Serialize, Deserialize)]
pub struct GetHealthCounts(pub Duration);

impl ShardCommand for GetHealthCounts {
    type Output = HealthCounts;

    async fn run(self, shard: &Rc<Shard>) -> HealthCounts {
        let cache = &shard.health;
        let cause =
            || shard.planner.policy().map_or(Some(Cause::Placement), |policy| known_cause(shard, &policy));
        let is_current = || cache.counted_under.get() == Some(circumstances(shard));
        let was_scanned = cache.had_cause.replace(cause().is_some());
        // Once the cause has gone, counting is quick, and the last count is out of date.
        let is_valid =
            is_current() && clock::now() < cache.valid_until.get() && was_scanned == cache.had_cause.get();
        if !is_valid && !cache.is_counting.replace(true) {
            spawn(refresh_counts(shard.clone()));
        }
        if cache.counted.wait_until_timeout(self.0, || !cache.is_counting.get()).await && is_current() {
            return cache.last.get();
        }
        let ((found, examined), last) = (cache.so_far.get(), cache.last.get());
        let mut estimate = HealthCounts {
            at_risk: found.at_risk.max(last.at_risk),
            lost: found.lost.max(last.lost),
            ..last
        };
        match cause().filter(|_| !is_current()) {
            // Whatever has not been examined yet is taken to be at risk.
            Some(Cause::LostDrive) => {
                let objects: u64 = GetUsage(None).run(shard).await.values().map(|usage| usage.objects).sum();
                estimate.at_risk = estimate.at_risk.max(found.at_risk + objects.saturating_sub(examined));
                estimate.is_uncertain = true;
            }
            Some(Cause::Placement) => estimate.is_uncertain = true,
            Some(Cause::RoutinePass) | None => {}
        }
        estimate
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
