//! Watches the drives: for those whose files have been deleted, that are full, or that have been drained.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::select;

use super::schedule::Retry;
use crate::drive::{ArrayView, DriveId, Fault, Health, Member, Role};
use crate::runtime::clock;
use crate::store::Store;

const INTERVAL: Duration = Duration::from_secs(5);
/// While a drain is getting somewhere.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

pub async fn run(store: Rc<Store>) {
    let (drives, mut pause, mut last_seen) = (store.drives(), INTERVAL, None);
    let mut reassignment = Retry::default();
    loop {
        let lineup = drives.view();
        let unlinked = lineup.drives.iter().filter(|(_, drive)| drive.device.is_unlinked());
        for (&id, _) in unlinked.filter(|(id, _)| lineup.membership().is_working(**id)) {
            // The last drive with the indices can only stay.
            let _ = drives
                .array()
                .fail_drive(id, Health::Missing, &Fault::Io("its file has been deleted".into()))
                .await;
        }
        // A drive that proves too small is let off at once, and asked again later each time.
        let is_copying = lineup.membership().count(|member| member.role == Role::Joining) > 0;
        if (is_copying || !reassignment.is_waiting()) && lineup.should_reassign_roles() {
            reassignment.later();
            if let Err(fault) = drives.array().begin_epoch().await {
                tracing::error!("cannot move the index off a full drive: {fault}");
            }
        }
        let seen = Some((lineup.config.epoch, release_drained(&store, &lineup).await));
        let is_draining = lineup.membership().count(|member| member.is_draining) > 0;
        pause = if is_draining && seen != last_seen { SHORTEST_INTERVAL } else { INTERVAL.min(pause * 2) };
        last_seen = seen;

        let (changed, is_alone) =
            (drives.changed_since(lineup.config.epoch), lineup.membership().members.len() == 1);
        drop(lineup);
        if is_alone {
            changed.await;
        } else {
            select(pin!(changed), pin!(clock::sleep(pause))).await;
        }
    }
}

/// Returns how many bytes the drives that are leaving still hold.
async fn release_drained(store: &Store, lineup: &ArrayView) -> u64 {
    if lineup.membership().count(|member| member.is_draining) == 0 {
        return 0;
    }
    let bytes = store.bytes_by_drive().await;
    let held = |id: DriveId| bytes.get(&id).copied().unwrap_or(0);
    let is_empty = |member: &Member| member.is_draining && member.role == Role::Data && held(member.id) == 0;
    let (empty, mut is_gone) = (lineup.membership().ids(is_empty), false);
    let remove = |now: &mut ArrayView| {
        // Under any other roster they may have been open for a while, and been given more.
        is_gone = !empty.is_empty() && now.config.epoch == lineup.config.epoch;
        now.config.membership.members.retain(|member| !empty.contains(&member.id));
        Ok::<_, Fault>(is_gone)
    };
    match store.drives().array().change(remove).await {
        Ok(()) => empty
            .iter()
            .filter(|_| is_gone)
            .for_each(|id| tracing::info!("drive {id} is empty, and has left the node")),
        Err(fault) => tracing::error!("a drive that is empty cannot leave the node: {fault}"),
    }
    lineup.membership().ids(|member| member.is_draining).into_iter().map(held).sum()
}
