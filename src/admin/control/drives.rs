//! The operator's commands for drives.

use bytesize::ByteSize;
use serde_json::{Value, json};

use super::command::{DriveCommand, DriveRef, Reply, Setting};
use super::wait::{self, POLL_INTERVAL};
use crate::admin::context::AdminContext;
use crate::admin::status::{self, drive_json};
use crate::array::{ArrayView, DriveId, Member};
use crate::device::Fault;
use crate::runtime::clock;
use crate::schema::JobKind;

const MIN_PACE: u64 = 64 << 10;

pub async fn execute(context: &AdminContext, command: DriveCommand) -> Reply {
    let (id, wait) = match command {
        DriveCommand::List => return Ok(drives_json(context, |_| true).await),
        DriveCommand::Rebalance { is_paused, bytes_per_second } => {
            return rebalance(context, is_paused, bytes_per_second).await;
        }
        DriveCommand::Add(new) => {
            let _guard = context.change_lock.acquire().await;
            let id = context.host.add_drive(new).await?;
            wait::until_mirrored(context).await?;
            (id, None)
        }
        DriveCommand::Drain { drive, wait } => {
            let (_guard, id) = (context.change_lock.acquire().await, find(context, &drive)?);
            drain(context, id, true).await?;
            (id, wait.then_some(id))
        }
        DriveCommand::Replace { drive, new, wait } => {
            let (_guard, old) = (context.change_lock.acquire().await, find(context, &drive)?);
            let id = context.host.add_drive(new).await?;
            drain(context, old, false).await?;
            wait::until_mirrored(context).await?;
            (id, wait.then_some(old))
        }
        DriveCommand::Reinstate(drive) => (reinstate(context, find(context, &drive)?).await?, None),
    };
    let mut reply = drives_json(context, |member| member.id == id).await;
    if let Some(old) = wait {
        wait_until_removed(context, old).await?;
        reply = drives_json(context, |member| member.id == id).await;
    }
    Ok(if reply.is_empty() { vec![json!({"drive": id.0, "state": "removed"})] } else { reply })
}

async fn rebalance(context: &AdminContext, is_paused: Option<bool>, pace: Option<Setting<u64>>) -> Reply {
    if pace.as_ref().is_some_and(|pace| pace.value.is_some_and(|bytes| bytes < MIN_PACE)) {
        return Err(format!(
            "the pace must be at least {} a second; --pause stops rebalancing",
            ByteSize(MIN_PACE)
        ));
    } else if is_paused.is_some() || pace.is_some() {
        let edited = context.catalog.edit_rebalancing(|settings| {
            settings.is_paused = is_paused.unwrap_or(settings.is_paused);
            settings.bytes_per_second = pace.map_or(settings.bytes_per_second, |pace| pace.value);
        });
        edited.await.map_err(|error| error.to_string())?;
    }
    let drives = status::drive_statuses(context, &status::index_stats(context).await).await;
    let progress = context.store.reports().room_progress().await;
    Ok(vec![status::rebalancing_json(context.catalog.snapshot().rebalancing(), progress, &drives)])
}

/// Looks a drive up. If a drive and its replacement have the same path, the path means the older one.
fn find(context: &AdminContext, named: &DriveRef) -> Result<DriveId, String> {
    let (view, paths) = (context.store.drives().view(), context.host.drive_paths());
    let is_named = |member: &&Member| match named {
        DriveRef::Id(id) => member.id.0 == *id,
        DriveRef::Path(path) => paths.get(&member.serial) == Some(path),
    };
    let found = view.membership().members.iter().find(is_named);
    found
        .map(|member| member.id)
        .ok_or("the node has no such drive; `penstock drive list` shows those it has".into())
}

async fn edit_member(
    context: &AdminContext,
    id: DriveId,
    edit: impl FnOnce(&mut Member),
) -> Result<(), String> {
    let edit =
        |view: &mut ArrayView| Ok::<_, Fault>(view.config.membership.member_mut(id).map(edit).is_some());
    context.store.drives().array().change(edit).await.map_err(|fault| fault.to_string())
}

/// Marks a drive as draining. If `must_fit`, the other drives must be enough for the placement policy.
async fn drain(context: &AdminContext, id: DriveId, must_fit: bool) -> Result<(), String> {
    let others =
        context.store.drives().view().membership().count(|member| member.accepts_data() && member.id != id);
    let has_policy = context.catalog.snapshot().ilm().policy.is_some();
    let advice = "add another first, or use `penstock drive replace`";
    if others == 0 {
        return Err(format!("no other drive could take what drive {id} holds; {advice}"));
    } else if must_fit && has_policy {
        let fits =
            context.store.planner().policy().map_err(|fault| fault.to_string())?.check_drive_count(others);
        fits.map_err(|cause| format!("the policy could not be met without drive {id}: {cause}; {advice}"))?;
    }
    edit_member(context, id, |member| member.is_draining = true).await
}

/// Stops draining a drive, and takes it back if it has failed.
async fn reinstate(context: &AdminContext, id: DriveId) -> Result<DriveId, String> {
    edit_member(context, id, |member| member.is_draining = false).await?;
    context.drive_returns.reinstate(id).await.map_err(|fault| fault.to_string())?;
    Ok(id)
}

/// Waits until a draining drive has left the array. Fails if a whole pass can't empty it, or if it is
/// reinstated.
async fn wait_until_removed(context: &AdminContext, id: DriveId) -> Result<(), String> {
    wait::until_mirrored(context).await?;
    while let Some(member) = context.store.drives().view().membership().member(id) {
        let topology_version = context.store.drives().view().membership().topology_version;
        let results = wait::until_pass_ends(context, JobKind::Placement, |progress| {
            progress.topology_version >= topology_version
        })
        .await?;
        let is_stuck = results.lost + results.failed + results.waiting > 0
            && context.store.reports().bytes_by_drive().await.get(&id).is_some_and(|&bytes| bytes > 0);
        if !member.is_draining {
            return Err(format!("drive {id} has been reinstated"));
        } else if is_stuck {
            return Err(format!(
                "drive {id} is not empty: {} objects are lost, {} wait for more drives and {} could not be moved; \
                see `penstock jobs` and `penstock ilm lost`",
                results.lost, results.waiting, results.failed
            ));
        }
        clock::sleep(POLL_INTERVAL).await;
    }
    Ok(())
}

async fn drives_json(context: &AdminContext, wanted: impl Fn(&Member) -> bool) -> Vec<Value> {
    let drives = status::drive_statuses(context, &status::index_stats(context).await).await;
    drives.iter().filter(|drive| wanted(&drive.member)).map(drive_json).collect()
}
