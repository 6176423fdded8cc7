//! `node.toml`: which node the directory belongs to, and where its drives were last found.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::directory::{DataDirectory, read_text};
use crate::array::Serial;
use crate::node::error::{Context, Error};

const FILE: &str = "node.toml";

/// The contents of `node.toml`, whose keys are these fields' names. The file is written once the drives are
/// formatted. From then on, a missing or blank drive counts as lost and is not formatted again.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Identity {
    /// The node's id, in hexadecimal.
    pub node: String,
    /// The last start's `--capacity`, which commands on the stopped node must also respect.
    pub capacity: Option<u64>,
    pub drives: Vec<DriveLocation>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DriveLocation {
    pub serial: String,
    /// Relative if the drive is inside the data directory, so that the directory can be moved.
    pub path: PathBuf,
    /// Whether the drive came from `drive add` and no `--drive` has named it since. A start looks for such a
    /// drive even if its `--drive` flags leave it out.
    pub added: bool,
}

impl DriveLocation {
    pub fn new(directory: &DataDirectory, serial: Serial, path: &Path, added: bool) -> Self {
        let path = path.strip_prefix(directory.resolve(Path::new(""))).unwrap_or(path);
        Self { serial: hex::encode(serial), path: path.into(), added }
    }
}

impl Identity {
    pub fn read(directory: &DataDirectory) -> Result<Option<Self>, Error> {
        let parse = |text: &str| {
            toml::from_str(text).context(format_args!("cannot read {}", directory.file(FILE).display()))
        };
        directory.read(FILE)?.map(|text| parse(&text)).transpose()
    }

    /// The absolute path at which each drive was last found. Empty if the file can't be read.
    pub fn drive_paths(directory: &DataDirectory) -> BTreeMap<Serial, PathBuf> {
        let drives = Self::read(directory).ok().flatten().into_iter().flat_map(|identity| identity.drives);
        drives
            .filter_map(|drive| {
                Some((hex::decode_to_array(drive.serial).ok()?, directory.resolve(&drive.path)))
            })
            .collect()
    }

    /// Reads the drives' paths without taking the directory's lock, so that it works beside a running node.
    pub fn peek_at_drives(data: &Path) -> Option<Vec<PathBuf>> {
        let identity: Self = toml::from_str(&read_text(&data.join(FILE)).ok()??).ok()?;
        Some(identity.drives.iter().map(|drive| data.join(&drive.path)).collect())
    }

    /// Saves a changed `--capacity`. Call it only once a start has shown that the data fits in that capacity.
    pub fn save_capacity(directory: &DataDirectory, capacity: Option<u64>) -> Result<(), Error> {
        match Self::read(directory)? {
            Some(identity) if identity.capacity != capacity => Self { capacity, ..identity }.save(directory),
            _ => Ok(()),
        }
    }

    pub fn save(&self, directory: &DataDirectory) -> Result<(), Error> {
        directory.write(FILE, &toml::to_string(self).context("cannot record the drives' paths")?)
    }
}
