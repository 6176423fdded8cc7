//! What the operator's commands need from the node's files. `node` implements it, and so does the simulation.

use std::collections::BTreeMap;
use std::path::PathBuf;

use futures_util::future::LocalBoxFuture;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::drive::{DriveId, Serial};

/// What the commands need of the node's files.
pub trait HostOperations {
    /// Gives the path of the new key.
    fn rotate_master_key(&self) -> LocalBoxFuture<'_, Result<PathBuf, String>>;

    fn add_drive(&self, new: NewDrive) -> LocalBoxFuture<'_, Result<DriveId, String>>;

    /// The node's `--data`, as an absolute path.
    fn data_directory(&self) -> PathBuf;

    /// Where each drive is, or last was.
    fn drive_paths(&self) -> BTreeMap<Serial, PathBuf>;

    fn console_token(&self) -> Result<Option<Zeroizing<String>>, String>;

    fn replace_console_token(&self) -> Result<Zeroizing<String>, String>;
}

#[derive(Serialize, Deserialize)]
pub struct NewDrive {
    /// Absolute.
    pub path: PathBuf,
    pub capacity: Option<u64>,
}
