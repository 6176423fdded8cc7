//! Healing and the ILM pass: rebuilds the data that has lost a drive, and then moves, tiers or deletes each
//! version as the placement policy says.
//!
//! - [`scan`] decides when a pass over a shard begins, and runs it: the least protected data first.
//! - [`ilm_queue_worker`] serves single versions that a change may have left misplaced, without waiting for a
//!   pass.
//! - [`placer`] does the work on one version, for both.
//!
//! One task on each core runs both the passes and the queues, so two moves of the same data never race.

mod ilm_queue_worker;
mod placer;
mod scan;

use std::pin::pin;
use std::rc::Rc;

use futures_util::future::select;

use super::schedule::{MIN_SLEEP, wait_for_work};
use crate::catalog::Catalog;
use crate::runtime::clock;
use crate::schema::JobKind;
use crate::store::Store;
use ilm_queue_worker::IlmQueue;
use scan::{HealScan, Trigger};

/// Alternates between one batch of the most urgent pass and one batch of each shard's ILM queue, for as long
/// as the node runs.
pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let (mut scans, mut queues) =
        (Vec::new(), Vec::from_iter(store.local_shards().cloned().map(IlmQueue::new)));
    for shard in store.local_shards().cloned() {
        scans.push(HealScan::resume(shard, JobKind::Placement).await);
    }
    loop {
        let (revision, epoch) = (catalog.snapshot().revision(), store.drives().view().config.epoch);
        let trigger = Trigger::current(&catalog, &store);
        for scan in &mut scans {
            scan::begin_if_due(&store, scan, trigger).await;
        }
        store.io_scheduler().set_urgent(scans.iter().any(|scan| scan::is_urgent(&store, scan)));
        let mut has_worked = scan::advance_most_urgent(&store, &mut scans).await;
        for queue in &mut queues {
            has_worked |= queue.serve_if_due(&store).await;
        }
        if has_worked {
            store.io_scheduler().pause_between_batches().await;
            continue;
        }
        let backoffs =
            scans.iter().map(|scan| &scan.backoff).chain(queues.iter().map(|queue| &queue.backoff));
        let has_entries = async {
            store.wait_for_work(|shard| shard.ilm_queue.has_unread_entries.get()).await;
            clock::sleep(MIN_SLEEP).await;
        };
        select(pin!(has_entries), pin!(wait_for_work(&catalog, &store, (revision, epoch), backoffs))).await;
    }
}
