//! The parts of the operator's commands that need the node's files: the master key, the console's token and
//! the drives' paths.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use zeroize::Zeroizing;

use super::data_dir::{DataDirectory, Identity, console_token, master_key};
use super::drives;
use crate::admin::{HostOperations, NewDrive};
use crate::array::{Array, DriveId, Member, Serial};
use crate::device::Device;

/// Implements [`HostOperations`] on the real file system.
#[derive(Clone)]
pub struct LocalHost {
    pub directory: Arc<DataDirectory>,
    pub array: Arc<Array>,
}

impl HostOperations for LocalHost {
    fn rotate_master_key(&self) -> LocalBoxFuture<'_, Result<PathBuf, String>> {
        let rotated = master_key::rotate(&self.directory, &self.array);
        rotated
            .map(|result| result.map(|()| self.directory.file(master_key::FILE)).map_err(|error| error.0))
            .boxed_local()
    }

    fn add_drive(&self, new: NewDrive) -> LocalBoxFuture<'_, Result<DriveId, String>> {
        drives::add(&self.directory, &self.array, new)
            .map(|result| result.map_err(|error| error.0))
            .boxed_local()
    }

    fn find_drive(&self, member: Member) -> LocalBoxFuture<'_, Option<(Device, u64)>> {
        drives::reopen(&self.directory, member).boxed_local()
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
        Identity::drive_paths(&self.directory)
    }
}
