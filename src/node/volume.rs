//! Finds the node's drive and master key, and decides whether this is a first start.
//! Nothing that holds data is ever formatted.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytesize::ByteSize;

use super::data_directory::{DataDirectory, Identity, sync_parents};
use super::format::{Geometry, MOST_SHARDS, format};
use super::storage::Volume;
use super::{Context, Error, host, master_key};
use crate::cipher::WrappingKey;
use crate::drive::header::{Found, Mirrored, Superblock};
use crate::drive::{Access, Device, FileDrive, Medium};

const FEWEST_DEFAULT_SHARDS: usize = 4;

pub struct Drive<'a> {
    directory: &'a DataDirectory,
    identity: Option<Identity>,
    pub path: PathBuf,
    device: Device,
    capacity: u64,
    stated_capacity: Option<u64>,
}

impl<'a> Drive<'a> {
    pub fn open(
        directory: &'a DataDirectory,
        path: Option<&Path>,
        capacity: Option<u64>,
        writable: bool,
    ) -> Result<Self, Error> {
        let identity = directory.identity()?;
        let remembered = identity.as_ref().and_then(|identity| identity.drives.first().cloned());
        let path = path.map(Path::to_path_buf).or(remembered).unwrap_or_else(|| directory.default_drive());
        let access = match (writable, &identity) {
            (true, None) => Access::Create,
            (true, Some(_)) => Access::Write,
            (false, _) => Access::Read,
        };
        let open = || {
            let file = FileDrive::open(&path, access).map_err(|error| match (error.kind(), &identity) {
                (io::ErrorKind::NotFound, Some(_)) => io::Error::other("it is missing, and this node keeps its data there; mount it, or give its new path with --drive"),
                _ => error,
            })?;
            Ok::<_, io::Error>((file.file_system_size()?, Device::new(Medium::File(file))))
        };
        let (file_system, device) =
            open().context(format_args!("cannot open the drive {}", path.display()))?;
        let room = file_system.max(device.size().context(path.display())?);
        Ok(Self {
            directory,
            identity,
            path,
            device,
            capacity: capacity.unwrap_or(u64::MAX).min(room),
            stated_capacity: capacity,
        })
    }

    fn refusal(&self, cause: &str) -> Error {
        Error(format!("cannot use the drive {}: {cause}", self.path.display()))
    }

    /// Gives `None` if the drive is there to be formatted.
    async fn superblock(&self) -> Result<Option<Mirrored<Superblock>>, Error> {
        match Superblock::read(&self.device).await.map_err(|fault| self.refusal(&fault.to_string()))? {
            Found::Superblock(superblock) if superblock.value.complete => Ok(Some(superblock)),
            Found::Unknown if self.identity.is_none() => {
                Err(self
                    .refusal("it holds other data, which is left as it is; choose a path that doesn't exist"))
            }
            _ if self.identity.is_some() => {
                Err(self.refusal("it has no good superblock, so it is damaged or is not this node's drive"))
            }
            Found::Superblock(_) | Found::Blank | Found::Unknown => Ok(None),
        }
    }

    /// Changes nothing.
    pub async fn read(&self) -> Result<(Volume, Mirrored<Superblock>), Error> {
        let superblock = self.superblock().await?.ok_or_else(|| self.refusal("it has not been formatted"))?;
        if self.identity.as_ref().is_some_and(|identity| identity.node != hex::encode(superblock.value.node))
        {
            return Err(self.refusal("it belongs to another node"));
        }
        let node_key =
            Arc::new(WrappingKey::from_bytes(&master_key::open(self.directory, &superblock.value)?.0));
        Ok((Volume::new(self.device.clone(), superblock.value.clone(), self.capacity, node_key), superblock))
    }

    /// Formats the drive at a first start, and readies it for serving.
    pub async fn prepare(&self, shards: Option<u16>) -> Result<Volume, Error> {
        if self.superblock().await?.is_none() {
            let by_default = host::cpu_count().clamp(FEWEST_DEFAULT_SHARDS, MOST_SHARDS.into()) as u16;
            self.format(shards.unwrap_or(by_default)).await?;
        }
        let (volume, superblock) = self.read().await?;
        let formatted = volume.superblock.shards;
        if shards.is_some_and(|shards| shards != formatted) {
            return Err(self
                .refusal(&format!("it was formatted with {formatted} shards, which --shards can't change")));
        }
        self.check_capacity(formatted)?;
        superblock.mend(&self.device).await.context(self.path.display())?;
        master_key::settle(self.directory, &superblock.value)?;

        let elsewhere = (self.path != self.directory.default_drive())
            .then(|| std::path::absolute(&self.path))
            .transpose();
        let identity = Identity {
            node: hex::encode(volume.superblock.node),
            drives: elsewhere.context(self.path.display())?.into_iter().collect(),
            capacity: self.stated_capacity,
        };
        if self.identity.as_ref() != Some(&identity) {
            self.directory.save_identity(&identity)?;
        }
        Ok(volume)
    }

    fn check_capacity(&self, shards: u16) -> Result<(), Error> {
        let least = Geometry::least_capacity(shards);
        if self.capacity < least {
            let (least, has) = (ByteSize(least), ByteSize(self.capacity));
            return Err(self.refusal(&format!(
                "{shards} shards need {least}, but --capacity and the file system allow {has}"
            )));
        }
        Ok(())
    }

    async fn format(&self, shards: u16) -> Result<(), Error> {
        self.check_capacity(shards)?;
        let master_key = master_key::read_or_create(self.directory)?;
        let failure = format!("cannot format the drive {}", self.path.display());
        sync_parents(&self.path).context(&failure)?;
        format(&self.device, self.capacity, &master_key, Geometry::new(self.capacity, shards))
            .await
            .context(failure)
    }
}
