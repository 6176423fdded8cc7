//! Adds a drive to a node that has been formatted, for `penstock drive add` and `drive replace`.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;

use super::initialize::open_for_format;
use super::io_mode::DriveState;
use super::probe::{Probe, cannot_use, without_blocking};
use crate::admin::NewDrive;
use crate::array::{Array, Drive, DriveId, MAX_DRIVES};
use crate::device::{Fault, OpenMode};
use crate::node::data_dir::{DataDirectory, DriveLocation, Identity};
use crate::node::error::{Context, Error};
use crate::{cipher, runtime};

/// Takes a blank drive, or one that this node has drained, into the array. Creates the file if it doesn't
/// exist.
pub async fn add(
    directory: &DataDirectory,
    array: &Array,
    NewDrive { path, capacity }: NewDrive,
) -> Result<DriveId, Error> {
    let config = array.view().config;
    let mut identity = Identity::read(directory)?
        .ok_or(Error("the node's directory has lost node.toml; restart the node".into()))?;
    if !config.membership.can_add_drive() {
        return Err(Error(format!("a node can have {MAX_DRIVES} drives")));
    }
    let probe = Probe::new(path.clone(), OpenMode::WriteNoWait).await?;
    match probe.superblock().filter(|found| found.config.node_id == config.node_id) {
        None => probe.ensure_blank()?,
        Some(found) => {
            if let Some(member) =
                config.membership.members.iter().find(|member| member.serial == found.serial)
            {
                return Err(cannot_use(
                    &path,
                    format!("it is the node's drive {}, which the node takes back by itself", member.id),
                ));
            }
        }
    }
    let is_new = !path.exists();
    let limit = capacity.or(probe.capacity_limit(identity.capacity));
    // Creating a file on a hung file system would block the core.
    let opening = without_blocking(move || Ok(open_for_format(&probe, limit, config.shards)));
    let (opened, usable_bytes) = opening.await.map_err(|error| cannot_use(&path, error))??;
    if is_new {
        let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW).open(&path);
        file.and_then(|file| directory.give_to_owner(&file)).map_err(|error| cannot_use(&path, error))?;
    }
    DriveState { path: Some(path.clone()), info: Some(opened.device.info()) }
        .warn(runtime::has_polled_ring());
    let drive = Drive::new(cipher::random(), opened.device, usable_bytes, &config);
    // A drive that was drained earlier still holds its old bytes.
    drive.discard_everything().await.map_err(|fault| cannot_use(&path, fault))?;

    // The path is saved before the drive joins the array, so that a start after a crash can find every
    // member.
    identity.drives.push(DriveLocation::new(directory, drive.serial, &path, true));
    identity.save(directory)?;
    let id = array.add_drive(drive, capacity).await.context(format_args!("cannot add {}", path.display()))?;
    if !array.view().membership().is_working(id) {
        return Err(cannot_use(
            &path,
            Fault::Io(format!("it has failed at once, as drive {id}; see the node's log")),
        ));
    }
    Ok(id)
}
