//! Repairs the damage that readers report, and looks for the rest by reading everything once a month.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::{join_all, select};
use serde::{Deserialize, Serialize};

use super::pass::Pass;
use super::schedule::wait;
use crate::catalog::Catalog;
use crate::drive::Fault;
use crate::index::Index;
use crate::runtime::clock::{self, UnixMillis};
use crate::store::{JobKind, JobProgress, LocalShard, PassResults, ScanItem, Store, StoreError};

const INTERVAL_MILLIS: u64 = 30 * UnixMillis::DAY;
/// Readers that have met so many bad blocks since the last scrub have not met them all.
const REPAIRS_WORTH_A_SCRUB: u64 = 64;
const MENDING_PATIENCE: Duration = Duration::from_secs(10);

/// How often the operator, and the roster, have called for a scrub.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Errand {
    asked: u64,
    doubts: u64,
}

pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let (mut passes, mut repaired) = (Vec::new(), 0);
    for shard in store.local_shards() {
        passes.push(Pass::<Errand>::resume(shard, JobKind::Scrub).await);
    }
    loop {
        let (revision, epoch) = (catalog.snapshot().revision(), store.drives().view().config.epoch);
        let errand = Errand {
            asked: catalog.snapshot().ilm().scrub_requests,
            doubts: store.drives().view().membership().scrub_requests,
        };
        for pass in &mut passes {
            if is_due(&catalog, pass, errand) {
                pass.begin(errand, PassResults::default());
            }
            show(pass).await;
            while pass.shard.has_repair_requests() {
                repaired += pass.shard.repair_next().await.map_or(0, |mended| mended.repaired_blocks);
            }
        }
        if passes.iter().any(Pass::is_running) {
            repaired = 0;
        } else if repaired >= REPAIRS_WORTH_A_SCRUB {
            repaired = 0;
            store.drives().array().request_scrub().await;
        }
        if let Some((at, pass)) = passes.iter_mut().enumerate().find(|(_, pass)| pass.can_go_on()) {
            take_turn(&store, pass, catalog.index().filter(|_| at == 0)).await;
            show(pass).await;
            store.pause_between_batches().await;
        } else {
            let changed = wait(&catalog, &store, (revision, epoch), passes.iter().map(|pass| &pass.retry));
            select(pin!(store.until_any(LocalShard::has_repair_requests)), pin!(changed)).await;
        }
    }
}

fn is_due(catalog: &Catalog, pass: &Pass<Errand>, now: Errand) -> bool {
    let is_long_ago = |time: UnixMillis| clock::wall().0.abs_diff(time.0) >= INTERVAL_MILLIS;
    match &pass.note {
        Some(note) => note.errand != now || (!pass.is_running() && is_long_ago(note.began)),
        None => {
            now != Errand::default() || catalog.snapshot().oldest_bucket_created().is_some_and(is_long_ago)
        }
    }
}

/// The indices come last, with the catalog's if that is given.
async fn take_turn(store: &Store, pass: &mut Pass<Errand>, catalog: Option<&Index>) {
    if pass.advance(scrub).await
        && let Some(note) = &mut pass.note
    {
        let mut ended = pass.shard.expire_losses(note.began).await;
        for index in catalog.into_iter().chain([pass.shard.index()]) {
            ended = ended.and(scrub_index(store, index).await);
        }
        if catalog.is_some() {
            ended = ended.and(store.drives().array().begin_epoch().await);
        }
        if let Err(fault) = ended {
            tracing::error!("a scrub has left an index as it is: {fault}");
            note.results.failed += 1;
            pass.obstacle = Some(fault);
        }
    }
    pass.keep_note().await;
}

async fn scrub(shard: &LocalShard, holding: &ScanItem) -> (PassResults, Option<Fault>) {
    let (mut results, mut obstacle) = (PassResults::default(), None);
    for (map, scrubbed) in
        holding.maps.iter().zip(join_all(holding.maps.iter().map(|map| shard.scrub(holding, map))).await)
    {
        match scrubbed {
            Ok(mended) => {
                results.verified_bytes += map.bytes();
                results.repaired_blocks += mended.repaired_blocks;
                results.lost |= u64::from(mended.is_lost);
                results.failed |= u64::from(!mended.is_whole && !mended.is_lost);
            }
            Err(StoreError::Fault(fault)) => (results.failed, obstacle) = (1, Some(fault)),
            // It has been deleted, or written anew.
            Err(_) => {}
        }
    }
    if results.lost > 0
        && let Err(StoreError::Fault(fault)) = shard.queue_tiering_if_due(holding, None, true).await
    {
        (results.failed, obstacle) = (1, Some(fault));
    }
    (results, obstacle)
}

/// What only a start reads is written anew, instead of being verified.
async fn scrub_index(store: &Store, index: &Index) -> Result<(), Fault> {
    let verify = async || index.verify_copies(async || store.pause_between_batches().await).await.pop();
    index.checkpoint_now().await?;
    if verify().await.is_none() {
        return Ok(());
    }
    let deadline = clock::now() + MENDING_PATIENCE;
    while index.has_tables_to_repair() && clock::now() < deadline {
        clock::sleep(MENDING_PATIENCE / 200).await;
    }
    verify().await.map_or(Ok(()), Err)
}

async fn show(pass: &Pass<Errand>) {
    if let Some(note) = &pass.note {
        pass.show(JobProgress { request_number: note.errand.asked, ..JobProgress::default() }).await;
    }
}
