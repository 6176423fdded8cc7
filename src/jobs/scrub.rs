//! The scrub: reads and verifies everything on the drives every 30 days, and repairs the bad blocks that it
//! finds.
//!
//! The same task serves the repair requests of readers that have met a bad block.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::select;
use serde::{Deserialize, Serialize};

use super::pass::Parameters;
use super::schedule::wait_for_work;
use super::shard_scan::ShardScan;
use crate::catalog::Catalog;
use crate::device::Fault;
use crate::index::Index;
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::join_all;
use crate::schema::JobKind;
use crate::shard::job_state::{JobProgress, PassResults};
use crate::shard::maintenance::{self, ScanItem};
use crate::shard::outbox::queue_tiering_if_due;
use crate::shard::{Shard, StoreError};
use crate::store::Store;

const INTERVAL_MILLIS: u64 = 30 * UnixMillis::DAY;
/// A scrub begins early once readers' requests have led to this many repaired blocks on one core, since there
/// are then probably more bad blocks that nobody has read.
const REPAIRS_BEFORE_EARLY_SCRUB: u64 = 64;
/// How long an index gets to rewrite its damaged tables before the scrub reports a failure.
const TABLE_REPAIR_TIMEOUT: Duration = Duration::from_secs(10);

/// How many scrubs have ever been requested. A new scrub begins whenever either count changes.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct ScrubRequests {
    by_operator: u64,
    /// The node's own requests, which are counted in the drives' membership.
    by_node: u64,
}

impl Parameters for ScrubRequests {
    fn is_superseded_by(&self, current: &Self) -> bool {
        self != current
    }
}

type ScrubScan = ShardScan<ScrubRequests>;

/// Scrubs this core's shards, one after another, for as long as the node runs.
pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let (mut scans, mut repaired) = (Vec::new(), 0);
    for shard in store.local_shards().cloned() {
        scans.push(ScrubScan::resume(shard, JobKind::Scrub).await);
    }
    loop {
        let (revision, epoch) = (catalog.snapshot().revision(), store.drives().view().config.epoch);
        let requests = ScrubRequests {
            by_operator: catalog.snapshot().ilm().scrub_requests,
            by_node: store.drives().view().membership().scrub_requests,
        };
        for scan in &mut scans {
            if is_due(&catalog, scan, requests) {
                scan.begin(requests, PassResults::default());
            }
            publish_progress(scan).await;
            while !scan.shard().repairs.is_empty() {
                repaired +=
                    maintenance::repair_next(scan.shard()).await.map_or(0, |outcome| outcome.repaired_blocks);
            }
        }
        if scans.iter().any(|scan| scan.pass.is_running()) {
            repaired = 0;
        } else if repaired >= REPAIRS_BEFORE_EARLY_SCRUB {
            repaired = 0;
            store.drives().array().request_scrub().await;
        }
        if let Some((at, scan)) = scans.iter_mut().enumerate().find(|(_, scan)| scan.can_advance()) {
            let began = clock::now();
            run_batch(&store, scan, catalog.index().filter(|_| at == 0)).await;
            publish_progress(scan).await;
            // While another job is urgent, the scheduler holds back no job, so the scrub holds back itself.
            if store.io_scheduler().is_urgent() {
                clock::sleep(clock::now().since(began) * 8).await;
            }
            store.io_scheduler().pause_between_batches().await;
        } else {
            let backoffs = scans.iter().map(|scan| &scan.backoff);
            let changed = wait_for_work(&catalog, &store, (revision, epoch), backoffs);
            select(pin!(store.wait_for_work(|shard| !shard.repairs.is_empty())), pin!(changed)).await;
        }
    }
}

/// Unless one is requested, a node's first scrub waits until its oldest bucket is 30 days old.
fn is_due(catalog: &Catalog, scan: &ScrubScan, requests: ScrubRequests) -> bool {
    let is_long_ago = |time: UnixMillis| clock::wall().0.abs_diff(time.0) >= INTERVAL_MILLIS;
    if scan.pass.state.is_none() && requests == ScrubRequests::default() {
        return catalog.snapshot().oldest_bucket_created().is_some_and(is_long_ago);
    }
    scan.pass.is_due(&requests, |last| is_long_ago(last.position.began))
}

/// Scrubs the shard's next batch of objects, and after the last batch its index.
///
/// One scan in the node is given `catalog_index`. It also scrubs that index, and rewrites the superblocks by
/// beginning a new epoch.
async fn run_batch(store: &Store, scan: &mut ScrubScan, catalog_index: Option<&Index>) {
    if scan.advance(scrub_item).await
        && let Some(began) = scan.pass.state.as_ref().map(|state| state.position.began)
    {
        let mut result = maintenance::expire_losses(scan.shard(), began).await;
        for index in catalog_index.into_iter().chain([&*scan.shard().index]) {
            result = result.and(scrub_index(store, index).await);
        }
        if catalog_index.is_some() {
            result = result.and(store.drives().array().begin_epoch().await);
        }
        if let (Err(fault), Some(state)) = (result, &mut scan.pass.state) {
            tracing::error!("a scrub could not verify or repair an index: {fault}");
            state.position.results.failed += 1;
            scan.last_fault = Some(fault);
        }
    }
    scan.save_or_warn().await;
}

/// Verifies and repairs the chunks of one item. If some are beyond repair and a cloud pool has a copy of the
/// version, it queues a recall from there.
async fn scrub_item(shard: &Shard, item: &ScanItem) -> (PassResults, Option<Fault>) {
    let (mut results, mut last_fault) = (PassResults::default(), None);
    let outcomes = join_all(item.maps.iter().map(|map| maintenance::scrub_map(shard, item, map))).await;
    for (map, outcome) in item.maps.iter().zip(outcomes) {
        match outcome {
            Ok(outcome) => {
                results.verified_bytes += map.bytes();
                results.repaired_blocks += outcome.repaired_blocks;
                results.lost |= u64::from(outcome.is_lost);
                results.failed |= u64::from(!outcome.is_whole && !outcome.is_lost);
            }
            Err(StoreError::Fault(fault)) => (results.failed, last_fault) = (1, Some(fault)),
            // The data has been deleted or rewritten since the scan found it.
            Err(_) => {}
        }
    }
    if results.lost > 0
        && let Err(StoreError::Fault(fault)) = queue_tiering_if_due(shard, item, None, true).await
    {
        (results.failed, last_fault) = (1, Some(fault));
    }
    (results, last_fault)
}

/// Verifies every copy of an index's tables and of its manifest's pages. The other structures that only a
/// start reads are not verified: a checkpoint writes them anew.
async fn scrub_index(store: &Store, index: &Index) -> Result<(), Fault> {
    let verify =
        async || index.verify_copies(async || store.io_scheduler().pause_between_batches().await).await.pop();
    index.checkpoint_now().await?;
    if verify().await.is_none() {
        return Ok(());
    }
    index.checkpoint_now().await?;
    let deadline = clock::now() + TABLE_REPAIR_TIMEOUT;
    while index.has_tables_to_repair() && clock::now() < deadline {
        clock::sleep(TABLE_REPAIR_TIMEOUT / 200).await;
    }
    verify().await.map_or(Ok(()), Err)
}

async fn publish_progress(scan: &ScrubScan) {
    if let Some(state) = &scan.pass.state {
        let request_number = state.parameters.by_operator;
        scan.publish_progress(JobProgress { request_number, ..JobProgress::default() }).await;
    }
}
