//! What the operator's commands do with files: the master key's, and those of new drives.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use zeroize::Zeroizing;

use super::data_directory::DataDirectory;
use super::identity::{Identity, Whereabouts};
use super::probe::{Probe, refusal};
use super::{Context, DriveState, Error, console_token, master_key, search};
use crate::admin::{HostOperations, NewDrive};
use crate::drive::{Array, Drive, DriveId, Fault, MAX_DRIVES, OpenMode, Serial};
use crate::{cipher, runtime};

#[derive(Clone)]
pub struct Premises {
    pub directory: Arc<DataDirectory>,
    pub array: Arc<Array>,
}

impl Premises {
    async fn add(&self, NewDrive { path, capacity }: NewDrive) -> Result<DriveId, Error> {
        let charter = self.array.view().config;
        let mut identity = Identity::read(&self.directory)?
            .ok_or(Error("the node's directory has lost node.toml; restart the node".into()))?;
        if !charter.membership.can_add_drive() {
            return Err(Error(format!("a node can have {MAX_DRIVES} drives")));
        }
        let probe = Probe::new(path.clone(), OpenMode::WriteNoWait).await?;
        match probe.superblock().filter(|found| found.config.node_id == charter.node_id) {
            None => probe.ensure_vacant()?,
            Some(found) => {
                if let Some(member) =
                    charter.membership.members.iter().find(|member| member.serial == found.serial)
                {
                    return Err(refusal(
                        &path,
                        format!("it is the node's drive {}, which a restart takes back", member.id),
                    ));
                }
            }
        }
        let is_new = !path.exists();
        let (opened, room) =
            search::open_for_format(&probe, capacity.or(probe.limit(identity.capacity)), charter.shards)?;
        if is_new {
            let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW).open(&path);
            file.and_then(|file| self.directory.adopt(&file)).map_err(|error| refusal(&path, error))?;
        }
        DriveState { path: Some(path.clone()), traits: Some(opened.device.info()) }
            .warn(runtime::has_polled_ring());
        let drive = Drive::new(cipher::random(), opened.device, room, &charter);
        // One that has been drained still has what was on it.
        drive.free_zones.discard_free(&drive.device).await.map_err(|fault| refusal(&path, fault))?;

        // First, so that a start after a crash finds the drive if the roster has it.
        identity.drives.push(Whereabouts::new(&self.directory, drive.serial, &path, true));
        identity.save(&self.directory)?;
        let id = self
            .array
            .add_drive(drive, capacity)
            .await
            .context(format_args!("cannot add {}", path.display()))?;
        if !self.array.view().membership().is_working(id) {
            return Err(refusal(
                &path,
                Fault::Io(format!("it has failed at once, as drive {id}; see the node's log")),
            ));
        }
        Ok(id)
    }
}

impl HostOperations for Premises {
    fn rotate_master_key(&self) -> LocalBoxFuture<'_, Result<PathBuf, String>> {
        let rotated = master_key::rotate(&self.directory, &self.array);
        rotated
            .map(|result| result.map(|()| self.directory.file(master_key::FILE)).map_err(|error| error.0))
            .boxed_local()
    }

    fn add_drive(&self, new: NewDrive) -> LocalBoxFuture<'_, Result<DriveId, String>> {
        self.add(new).map(|result| result.map_err(|error| error.0)).boxed_local()
    }

    fn console_token(&self) -> Result<Option<Zeroizing<String>>, String> {
        console_token::read(&self.directory).map_err(|error| error.0)
    }

    fn replace_console_token(&self) -> Result<Zeroizing<String>, String> {
        console_token::replace(&self.directory).map_err(|error| error.0)
    }

    fn data_directory(&self) -> PathBuf {
        self.directory.resolve("".as_ref()).components().collect()
    }

    fn drive_paths(&self) -> BTreeMap<Serial, PathBuf> {
        let drives =
            Identity::read(&self.directory).ok().flatten().into_iter().flat_map(|identity| identity.drives);
        drives
            .filter_map(|drive| {
                Some((hex::decode_to_array(drive.serial).ok()?, self.directory.resolve(&drive.path)))
            })
            .collect()
    }
}
