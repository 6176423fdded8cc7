//! The operator's commands for drives.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::condition::DriveCondition;
use super::{Control, POLL, Reply};
use crate::drive::{ArrayView, DriveId, Fault, Health, Member, Role};
use crate::runtime::clock;
use crate::store::JobKind;

/// As the operator names a drive.
#[derive(Clone, Serialize, Deserialize)]
pub enum DriveRef {
    Id(u16),
    /// Absolute.
    Path(PathBuf),
}

#[derive(Serialize, Deserialize)]
pub struct NewDrive {
    /// Absolute.
    pub path: PathBuf,
    pub capacity: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub enum DriveCommand {
    List,
    Add(NewDrive),
    Drain { drive: DriveRef, wait: bool },
    Replace { drive: DriveRef, new: NewDrive, wait: bool },
    Reinstate(DriveRef),
}

pub(super) fn state(member: &Member) -> &'static str {
    match member.health {
        Health::Working if member.is_draining => "draining",
        Health::Working => "working",
        Health::Missing => "missing",
        Health::Failed => "failed",
    }
}

pub(super) fn record(drive: &DriveCondition) -> Value {
    json!({
        "drive": drive.member.id.0,
        "state": state(&drive.member),
        "leaving": drive.member.is_draining,
        "index": match drive.member.role {
            Role::Data => "no",
            Role::Joining => "copying",
            Role::Mirror => "yes",
        },
        "objects_bytes": drive.object_bytes,
        "used_bytes": drive.room.map(|room| room.used),
        "free_bytes": drive.room.map(|room| room.free),
        "capacity_bytes": drive.capacity,
        "errors": drive.errors,
        "bad_blocks": drive.bad_blocks,
        "path": drive.path.as_ref().map(|path| path.to_string_lossy()),
    })
}

impl Control {
    pub(super) async fn drive_command(&self, command: DriveCommand) -> Reply {
        let (id, wait) = match command {
            DriveCommand::List => return Ok(self.drive_records(|_| true).await),
            DriveCommand::Add(new) => {
                let _turn = self.turn.acquire().await;
                let id = self.host.add_drive(new).await?;
                self.until_mirrored().await?;
                (id, None)
            }
            DriveCommand::Drain { drive, wait } => {
                let (_turn, id) = (self.turn.acquire().await, self.find(&drive)?);
                self.drain(id, true).await?;
                (id, wait.then_some(id))
            }
            DriveCommand::Replace { drive, new, wait } => {
                let (_turn, old) = (self.turn.acquire().await, self.find(&drive)?);
                let id = self.host.add_drive(new).await?;
                self.drain(old, false).await?;
                self.until_mirrored().await?;
                (id, wait.then_some(old))
            }
            DriveCommand::Reinstate(drive) => (self.reinstate(self.find(&drive)?).await?, None),
        };
        let mut records = self.drive_records(|member| member.id == id).await;
        if let Some(old) = wait {
            self.until_gone(old).await?;
            records = self.drive_records(|member| member.id == id).await;
        }
        Ok(if records.is_empty() { vec![json!({"drive": id.0, "state": "removed"})] } else { records })
    }

    /// A path that a drive and its successor share names the earlier one.
    fn find(&self, named: &DriveRef) -> Result<DriveId, String> {
        let (lineup, paths) = (self.store.drives().view(), self.host.drive_paths());
        let is_named = |member: &&Member| match named {
            DriveRef::Id(id) => member.id.0 == *id,
            DriveRef::Path(path) => paths.get(&member.serial) == Some(path),
        };
        let found = lineup.membership().members.iter().find(is_named);
        found
            .map(|member| member.id)
            .ok_or("the node has no such drive; `penstock drive list` shows those it has".into())
    }

    async fn edit_member(&self, id: DriveId, edit: impl FnOnce(&mut Member)) -> Result<(), String> {
        let edit = |lineup: &mut ArrayView| {
            Ok::<_, Fault>(lineup.config.membership.member_mut(id).map(edit).is_some())
        };
        self.store.drives().array().change(edit).await.map_err(|fault| fault.to_string())
    }

    async fn drain(&self, id: DriveId, must_fit: bool) -> Result<(), String> {
        let others =
            self.store.drives().view().membership().count(|member| member.accepts_data() && member.id != id);
        let has_policy = self.catalog.snapshot().ilm().policy.is_some();
        let advice = "add another first, or use `penstock drive replace`";
        if others == 0 {
            return Err(format!("no other drive could take what drive {id} holds; {advice}"));
        } else if must_fit && has_policy {
            let fits =
                self.store.placement_policy().map_err(|fault| fault.to_string())?.check_drive_count(others);
            fits.map_err(|cause| {
                format!("the policy could not be met without drive {id}: {cause}; {advice}")
            })?;
        }
        self.edit_member(id, |member| member.is_draining = true).await
    }

    async fn reinstate(&self, id: DriveId) -> Result<DriveId, String> {
        let mut has_failed = false;
        let edit = |member: &mut Member| {
            has_failed = member.health == Health::Failed;
            (member.is_draining, member.health) =
                (false, if has_failed { Health::Missing } else { member.health });
        };
        self.edit_member(id, edit).await?;
        if has_failed {
            self.store.drives().array().request_scrub().await;
        }
        Ok(id)
    }

    /// Waits until the indices are on all the drives that are meant for them.
    pub(super) async fn until_mirrored(&self) -> Result<(), String> {
        let drives = self.store.drives();
        while drives.view().membership().count(|member| member.role == Role::Joining) > 0 {
            if let Some(fault) = drives.array().join_error() {
                return Err(format!("the index cannot be copied to another drive: {fault}"));
            }
            clock::sleep(POLL).await;
        }
        Ok(())
    }

    async fn until_gone(&self, id: DriveId) -> Result<(), String> {
        self.until_mirrored().await?;
        while let Some(member) = self.store.drives().view().membership().member(id) {
            let shape = self.store.drives().view().membership().topology_version;
            let results =
                self.until_passed(JobKind::Placement, |progress| progress.topology_version >= shape).await?;
            let is_stuck = results.lost + results.failed + results.waiting > 0
                && self.store.bytes_by_drive().await.get(&id).is_some_and(|&bytes| bytes > 0);
            if !member.is_draining {
                return Err(format!("drive {id} has been reinstated"));
            } else if is_stuck {
                return Err(format!(
                    "drive {id} is not empty: {} objects are lost, {} wait for more drives and {} could not be moved; \
                    see `penstock jobs` and `penstock ilm lost`",
                    results.lost, results.waiting, results.failed
                ));
            }
            clock::sleep(POLL).await;
        }
        Ok(())
    }

    async fn drive_records(&self, wanted: impl Fn(&Member) -> bool) -> Vec<Value> {
        let drives = self.drive_conditions(&self.indices().await).await;
        drives.iter().filter(|drive| wanted(&drive.member)).map(record).collect()
    }
}
