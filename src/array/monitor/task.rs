//! The task that takes hung and slow drives out of service, and notices when they answer again.
//!
//! Once a second it collects what the cores have measured, and lets `outliers` judge each drive. An outlier
//! is *suspended*, which ends every wait for it, and is then recorded as out of service. A suspended drive is
//! probed until it is as fast as the others again. `jobs` then takes it back into service.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::outliers::{History, INTERVAL, MIN_SLOW_SERVICE_TIME, SLOWNESS_FACTOR, Verdict};
use super::probe::Probe;
use crate::array::activity::Responsiveness;
use crate::array::address::DriveId;
use crate::array::drive::{Drive, stalled};
use crate::array::io_queue::IoQueue;
use crate::array::membership::Member;
use crate::array::shared_state::Array;
use crate::array::view::ArrayView;
use crate::runtime::{clock, spawn, spawn_with_result};

/// A suspended drive is resumed after this many good probes in a row.
const GOOD_PROBES_TO_RESUME: u32 = 3;
/// The pause after a probe that has found the drive still slow.
const PAUSE_AFTER_BAD_PROBE: Duration = Duration::from_secs(3);
/// A suspended drive counts as unreadable while a test read has been waiting for this long.
const READ_TIMEOUT: Duration = Duration::from_secs(5);

/// The monitor's state for one drive.
struct Watched {
    queue: Rc<IoQueue>,
    history: History,
    /// Whether a task is exercising the drive.
    is_exercised: Rc<Cell<bool>>,
    /// Whether a task is waiting for the drive to recover.
    is_awaited: Rc<Cell<bool>>,
    /// Whether a task is recording that the drive is out of service.
    is_leaving: Rc<Cell<bool>>,
}

/// Spawns the task that `make` returns, unless the one that was last spawned with this flag is still running.
fn spawn_once<F: Future<Output = ()> + 'static>(is_running: &Rc<Cell<bool>>, make: impl FnOnce() -> F) {
    if !is_running.replace(true) {
        let (is_running, task) = (is_running.clone(), make());
        spawn(async move {
            task.await;
            is_running.set(false);
        });
    }
}

/// Watches the drives for as long as the core runs. One core runs this, from before the indices are
/// recovered. It never waits for a drive itself.
pub async fn monitor_drives(array: Arc<Array>) {
    let mut watched = BTreeMap::<DriveId, Watched>::new();
    loop {
        clock::sleep(INTERVAL).await;
        let view = array.view_with_new_drives();
        watched
            .retain(|id, old| view.drives.get(id).is_some_and(|drive| Arc::ptr_eq(drive, &old.queue.drive)));
        for (&id, drive) in &view.drives {
            let entry = watched.entry(id).or_insert_with(|| {
                let (history, is_exercised, is_awaited, is_leaving) = Default::default();
                Watched { queue: IoQueue::new(drive.clone()), history, is_exercised, is_awaited, is_leaving }
            });
            entry.history.record(drive.activity.take_sample());
        }
        let (suspended, active): (Vec<_>, Vec<_>) =
            view.drives.keys().partition(|id| view.drives[id].activity.is_suspended());
        let peers: Vec<_> = active.iter().copied().filter(|&id| view.membership().is_working(id)).collect();
        if active.iter().any(|id| watched[id].history.needs_comparison()) && view.drives.len() > 1 {
            peers.iter().for_each(|id| exercise_if_idle(&watched[id]));
        }
        for id in active {
            let others = || peers.iter().filter(|&&other| other != id).map(|other| &watched[other].history);
            let ahead = others().filter(|other| watched[&id].history.is_behind(other)).count();
            let is_behind_most = 2 * ahead > others().count();
            let verdict = watched.get_mut(&id).expect("every drive is watched").history.judge(is_behind_most);
            apply(&array, &view, id, verdict);
        }
        for id in suspended {
            let drive = view.drives[&id].clone();
            watched.entry(id).and_modify(|entry| entry.history = History::default());
            spawn_once(&watched[&id].is_awaited, || resume_once_recovered(array.clone(), id, drive));
        }
        // Recovery needs the membership to stay as it is. The start's own writes will meet the suspension.
        for id in view.suspended_in_service().filter(|_| array.has_started()) {
            spawn_once(&watched[&id].is_leaving, || take_out_of_service(array.clone(), id));
        }
    }
}

fn exercise_if_idle(watched: &Watched) {
    if watched.history.needs_probe() && !watched.history.is_suspect() {
        let queue = watched.queue.clone();
        // An error needs no handling here, since the node's own I/O will meet it too.
        spawn_once(
            &watched.is_exercised,
            || async move { drop(Probe::new(&queue.drive).exercise(&queue).await) },
        );
    }
}

/// Publishes the verdict, and suspends the drive if that is called for and the node can do without it.
fn apply(array: &Array, view: &ArrayView, id: DriveId, verdict: Verdict) {
    let Verdict { responsiveness, is_outlier, blocks_requests } = verdict;
    let activity = &view.drives[&id].activity;
    let is_available = |member: &Member| {
        let is_active = view.drives.get(&member.id).is_some_and(|drive| !drive.activity.is_suspended());
        member.id != id && member.accepts_data() && is_active
    };
    // A drive that is merely slow stays if new objects would be less well protected without it.
    let may_leave = blocks_requests || array.may_drop_slow_drive(view.membership().count(is_available));
    let leaves =
        is_outlier && responsiveness != Responsiveness::Normal && may_leave && array.can_do_without(id);
    match (responsiveness == activity.responsiveness() || leaves, responsiveness) {
        (true, _) => {}
        (_, Responsiveness::Normal) => tracing::info!("drive {id} answers normally again"),
        (_, Responsiveness::Slow) => {
            tracing::warn!("drive {id} is far slower than the others, but stays in service")
        }
        (_, Responsiveness::Hung) => tracing::error!("drive {id} does not answer, and requests wait for it"),
    }
    activity.set_responsiveness(responsiveness);
    if leaves {
        activity.set_readable(true);
        activity.suspend();
    }
}

async fn take_out_of_service(array: Arc<Array>, id: DriveId) {
    if let Err(fault) = array.fail_drive(id, &stalled()).await {
        tracing::error!("cannot take drive {id} out of service: {fault}");
        clock::sleep(PAUSE_AFTER_BAD_PROBE).await;
    }
}

/// Probes a suspended drive until it is fast again and none of its writes is late, or until it has left the
/// array.
async fn resume_once_recovered(array: Arc<Array>, id: DriveId, drive: Arc<Drive>) {
    let mut good_probes = 0;
    while array.view().drives.get(&id).is_some_and(|attached| Arc::ptr_eq(attached, &drive)) {
        let (view, probed) = (array.view(), drive.clone());
        let mut probing = spawn_with_result(async move { is_fast(&view, &probed).await });
        let is_fast = loop {
            check_readable(&drive).await;
            if let Some(is_fast) = clock::timeout(READ_TIMEOUT, &mut probing).await {
                break is_fast;
            }
        };
        good_probes = if is_fast { good_probes + 1 } else { 0 };
        if good_probes >= GOOD_PROBES_TO_RESUME && drive.activity.resume() {
            return drive.activity.set_responsiveness(Responsiveness::Normal);
        }
        clock::sleep(if is_fast { INTERVAL } else { PAUSE_AFTER_BAD_PROBE }).await;
    }
}

/// Reads from the drive once, and publishes whether that works.
async fn check_readable(drive: &Arc<Drive>) {
    let mut reading = spawn_with_result(Probe::new(drive).read());
    let in_time = clock::timeout(READ_TIMEOUT, &mut reading).await;
    drive.activity.set_readable(in_time == Some(Ok(())));
    if in_time.is_none() {
        // Wait for it all the same, so that test reads don't pile up on a hung drive.
        let _ = reading.await;
    }
}

/// Whether a probe finds the drive well clear of the limits for a slow one.
async fn is_fast(view: &ArrayView, drive: &Drive) -> bool {
    let Ok(own) = Probe::new(drive).measure().await else { return false };
    if own < MIN_SLOW_SERVICE_TIME / 2 {
        return true;
    }
    let peer = view.drives.iter().find(|(id, peer)| {
        view.membership().is_working(**id) && peer.activity.responsiveness() == Responsiveness::Normal
    });
    let Some((_, peer)) = peer else { return false };
    let measuring = spawn_with_result(Probe::new(peer).measure());
    matches!(clock::timeout(READ_TIMEOUT, measuring).await, Some(Ok(time)) if own < time * SLOWNESS_FACTOR / 2)
}
