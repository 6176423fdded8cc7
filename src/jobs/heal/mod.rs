//! Healing and the ILM pass: rebuilds the data that has lost a drive, and then moves, tiers or deletes each
//! version as the placement policy says.
//!
//! - [`scan`] decides when a pass over a shard begins, and runs it: the least protected data first.
//! - [`ilm_queue_worker`] serves single versions that a change may have left misplaced, without waiting for a
//!   pass.
//! - [`placer`] does the work on one version, for both.
//! - [`room`] defragments the shards, and evens out the drives.
//!
//! One task on each core runs all of these, so two moves of the same data never race.

mod ilm_queue_worker;
mod placer;
mod room;
mod scan;

use std::pin::pin;
use std::rc::Rc;

use futures_util::future::select;

use super::schedule::{MIN_SLEEP, wait_for_work};
use crate::catalog::Catalog;
use crate::runtime::clock;
use crate::store::Store;
use ilm_queue_worker::IlmQueue;
use room::RoomWorker;
use scan::Trigger;

/// Takes turns between one batch of the most urgent pass, one batch of each shard's ILM queue, and one step of
/// making room, for as long as the node runs.
pub async fn run(catalog: Rc<Catalog>, store: Rc<Store>) {
    let (mut scans, mut queues) =
        (Vec::new(), Vec::from_iter(store.local_shards().cloned().map(IlmQueue::new)));
    for shard in store.local_shards().cloned() {
        scans.push(scan::resume(&store, shard).await);
    }
    let (mut room, mut placement_waits) = (RoomWorker::new(catalog.clone(), store.clone()), None);
    let demand = &store.drives().array().space_demand;
    loop {
        let (revision, epoch) = (catalog.snapshot().revision(), store.drives().view().config.epoch);
        let trigger = Trigger::current(&catalog, &store);
        for scan in &mut scans {
            scan::begin_if_due(&store, scan, trigger).await;
        }
        let lacks_room = scans.iter().any(scan::lacks_room) || queues.iter().any(|queue| queue.lacks_room);
        demand.placement_waits.hold_if(lacks_room, &mut placement_waits);
        // Healing goes first, unless something is waiting for room.
        let makes_room = room.has_work() && (demand.is_pressing() || !scans.iter().any(scan::is_healing));
        let is_urgent =
            scans.iter().any(|scan| scan::is_urgent(&store, scan)) || (makes_room && room.is_urgent());
        store.io_scheduler().set_urgent(is_urgent);

        let mut has_worked = scan::advance_most_urgent(&store, &mut scans).await;
        for queue in &mut queues {
            has_worked |= queue.serve_if_due(&store).await;
        }
        if makes_room && room.step().await {
            scans.iter_mut().filter(|scan| scan.lacked_room).for_each(|scan| scan.backoff.retry_soon());
            queues.iter_mut().filter(|queue| queue.lacks_room).for_each(|queue| queue.backoff.retry_soon());
        }
        if has_worked || makes_room {
            store.io_scheduler().pause_between_batches().await;
            continue;
        }
        let backoffs =
            scans.iter().map(|scan| &scan.backoff).chain(queues.iter().map(|queue| &queue.backoff));
        let has_entries = async {
            store.wait_for_work(|shard| shard.ilm_queue.has_unread_entries.get()).await;
            clock::sleep(MIN_SLEEP).await;
        };
        let changed = wait_for_work(&catalog, &store, (revision, epoch), backoffs);
        select(select(pin!(has_entries), pin!(room.wait_for_work())), pin!(changed)).await;
    }
}
