//! What the operator's commands need from the node's files. `node` implements it, and so does the simulation.

use std::collections::BTreeMap;
use std::path::PathBuf;

use futures_util::future::LocalBoxFuture;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::array::{DriveId, Member, Serial};
use crate::device::Device;

/// The operations on the host's files that the commands need. Errors are messages for the operator.
pub trait HostOperations {
    /// Replaces the master key. Returns the path of its file.
    fn rotate_master_key(&self) -> LocalBoxFuture<'_, Result<PathBuf, String>>;

    /// Opens a blank drive and adds it to the array.
    fn add_drive(&self, new: NewDrive) -> LocalBoxFuture<'_, Result<DriveId, String>>;

    /// Opens the member's drive, if it is at its path again. Returns it with its capacity in bytes.
    fn find_drive(&self, member: Member) -> LocalBoxFuture<'_, Option<(Device, u64)>>;

    /// The node's `--data`, as an absolute path.
    fn data_directory(&self) -> PathBuf;

    /// The path at which each drive is, or was last found.
    fn drive_paths(&self) -> BTreeMap<Serial, PathBuf>;

    /// The token for logging in to the console, or `None` if none has been created.
    fn console_token(&self) -> Result<Option<Zeroizing<String>>, String>;

    fn replace_console_token(&self) -> Result<Zeroizing<String>, String>;
}

#[derive(Serialize, Deserialize)]
pub struct NewDrive {
    /// An absolute path, since the node's working directory may differ from the command's.
    pub path: PathBuf,
    /// How many bytes of the drive to use. `None` means all of a device, or the node's `--capacity` for a
    /// file.
    pub capacity: Option<u64>,
}
