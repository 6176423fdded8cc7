//! Watches the drives. It takes a drive that has gone away out of service, moves the indices off a drive that has
//! filled up, spreads them evenly, and removes a draining drive from the node once it is empty.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::select;

use super::schedule::Backoff;
use crate::array::{ArrayView, DriveId, Member, Membership};
use crate::device::Fault;
use crate::runtime::clock;
use crate::store::Store;

const INTERVAL: Duration = Duration::from_secs(5);
/// Replaces [`INTERVAL`] while a drain is making progress.
const DRAIN_INTERVAL: Duration = Duration::from_millis(100);

pub async fn run(store: Rc<Store>) {
    let (drives, mut pause, mut last_seen) = (store.drives(), INTERVAL, None);
    let (mut reassignment, mut evening_out) = (Backoff::default(), Backoff::default());
    let mut topology_version = 0;
    loop {
        let view = drives.view();
        if let Ok(policy) = store.planner().policy() {
            let mirrors = usize::from(view.membership().tolerance) + 1;
            drives.array().set_drives_needed(policy.drives_needed().max(mirrors));
        }
        let gone = view.drives.iter().filter(|(_, drive)| drive.device.is_gone());
        for (&id, drive) in gone.filter(|(id, _)| view.membership().is_working(**id)) {
            let cause =
                if drive.device.info().is_device { "it has gone away" } else { "its file has been deleted" };
            // This is refused for the last mirror of an index, which has to stay in service.
            let _ = drives.array().fail_drive(id, &Fault::Io(cause.into())).await;
        }
        // If a joining drive proves too small for the indices, its role is taken back at once. Any other
        // reassignment backs off, so that such a drive isn't tried over and over.
        let is_copying = view.membership().count(Member::is_joining) > 0;
        if (is_copying || !reassignment.is_waiting()) && view.should_reassign_roles() {
            reassignment.schedule_retry();
            if let Err(fault) = drives.array().begin_epoch().await {
                tracing::error!("cannot move the index off a full drive: {fault}");
            }
        }
        if std::mem::replace(&mut topology_version, view.membership().topology_version) != topology_version {
            evening_out = Backoff::default();
        }
        if drives.array().join_error().is_some() {
            evening_out.schedule_retry();
            reassign(&store, ArrayView::with_moves_cancelled).await;
        } else if !evening_out.is_waiting() {
            reassign(&store, ArrayView::with_indices_evened_out).await;
        }
        let seen = Some((view.config.epoch, remove_drained(&store, &view).await));
        let is_draining = view.membership().count(|member| member.is_draining) > 0;
        pause = if is_draining && seen != last_seen { DRAIN_INTERVAL } else { INTERVAL.min(pause * 2) };
        last_seen = seen;

        let (changed, has_one_drive) =
            (drives.changed_since(view.config.epoch), view.membership().members.len() == 1);
        drop(view);
        if has_one_drive {
            changed.await;
        } else {
            select(pin!(changed), pin!(clock::sleep(pause))).await;
        }
    }
}

/// Puts in force the membership that `plan` returns, if any.
async fn reassign(store: &Store, plan: fn(&ArrayView) -> Option<Membership>) {
    let edit =
        |view: &mut ArrayView| Ok::<_, Fault>(plan(view).map(|new| view.config.membership = new).is_some());
    if plan(&store.drives().view()).is_some()
        && let Err(fault) = store.drives().array().change(edit).await
    {
        tracing::error!("cannot spread the indices over the drives: {fault}");
    }
}

/// Removes the draining drives that are empty from the membership. Returns how many bytes are left to drain.
async fn remove_drained(store: &Store, view: &ArrayView) -> u64 {
    if view.membership().count(|member| member.is_draining) == 0 {
        return 0;
    }
    let bytes = store.reports().bytes_by_drive().await;
    let bytes_on = |id: DriveId| bytes.get(&id).copied().unwrap_or(0);
    let is_empty =
        |member: &Member| member.is_draining && member.sets().is_empty() && bytes_on(member.id) == 0;
    let (empty, mut are_removed) = (view.membership().ids(is_empty), false);
    let remove = |now: &mut ArrayView| {
        // If the epoch has changed since the bytes were counted, these drives may have accepted new data in
        // between.
        are_removed = !empty.is_empty() && now.config.epoch == view.config.epoch;
        now.config.membership.members.retain(|member| !empty.contains(&member.id));
        Ok::<_, Fault>(are_removed)
    };
    match store.drives().array().change(remove).await {
        Ok(()) => empty
            .iter()
            .filter(|_| are_removed)
            .for_each(|id| tracing::info!("drive {id} is empty, and has left the node")),
        Err(fault) => tracing::error!("a drive that is empty cannot leave the node: {fault}"),
    }
    view.membership().ids(|member| member.is_draining).into_iter().map(bytes_on).sum()
}
