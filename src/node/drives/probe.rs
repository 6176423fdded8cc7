//! Opens a path that may be a drive, and sees what it holds. It writes nothing.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::array::{DualCopy, FoundDrive, HeaderContent, Superblock};
use crate::device::{Backend, Device, Fault, OpenMode, sysfs};
use crate::node::error::Error;
use crate::runtime::{clock, run_blocking};

/// A drive counts as unreadable if opening it, or reading its superblock, takes longer than this.
const TIMEOUT: Duration = Duration::from_secs(10);
const NO_ANSWER: &str = "it does not answer";

/// A file or device that is open, whatever it holds.
#[derive(Clone)]
pub struct OpenDrive {
    pub device: Device,
    /// A device's size, or the size to which a file's file system lets it grow.
    pub max_size: u64,
}

/// What was found at a path.
pub enum DriveContent {
    Absent,
    Blank(OpenDrive),
    Formatted(OpenDrive, Box<DualCopy<Superblock>>),
    /// A damaged superblock, or somebody else's data. The text says what the data looks like.
    Unknown(OpenDrive, &'static str),
    Unreadable(String),
}

/// A path that has been examined, and what it holds.
pub struct Probe {
    pub path: PathBuf,
    pub content: DriveContent,
}

pub fn cannot_use(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error(format!("cannot use the drive {}: {cause}", path.display()))
}

/// Whether two paths lead to one drive: through links, or as the block and the character device of one NVMe
/// namespace.
pub fn is_same_drive(one: &Path, other: &Path) -> bool {
    let Ok(other) = other.canonicalize() else { return one == other };
    one.canonicalize().is_ok_and(|one| one == other) || sysfs::nvme_sibling(one) == Some(other)
}

fn open(path: &Path, mode: OpenMode) -> io::Result<OpenDrive> {
    let backend = Backend::open(path, mode)?;
    Ok(OpenDrive { max_size: backend.max_size()?, device: Device::new(backend) })
}

/// Runs `job` on the blocking pool, so that a slow drive doesn't stall the core, and gives up on it after a
/// while.
pub async fn without_blocking<T: Send + 'static>(
    job: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let result = clock::timeout(TIMEOUT, run_blocking((), job)).await;
    result.unwrap_or_else(|| Err(io::Error::new(io::ErrorKind::TimedOut, NO_ANSWER)))
}

pub async fn open_blocking(path: PathBuf, mode: OpenMode) -> io::Result<OpenDrive> {
    without_blocking(move || open(&path, mode)).await
}

impl Probe {
    /// Opens and reads `path`. An absent or unreadable drive is not an error, since other drives may make up
    /// for it. This fails only if another process is using the drive, or its format is newer.
    pub async fn new(path: PathBuf, mode: OpenMode) -> Result<Self, Error> {
        Self::from_open_result(path.clone(), open_blocking(path, mode).await).await
    }

    async fn from_open_result(path: PathBuf, opened: io::Result<OpenDrive>) -> Result<Self, Error> {
        let content = match opened {
            Err(error) if error.kind() == io::ErrorKind::NotFound => DriveContent::Absent,
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                return Err(cannot_use(&path, error));
            }
            Err(error) => DriveContent::Unreadable(error.to_string()),
            Ok(opened) => return Self::read(path, opened).await,
        };
        Ok(Self { path, content })
    }

    /// Like [`Self::new`], for a path from `node.toml`. After a boot, a device's name may lead to another
    /// drive, which is mounted or belongs to a node other than `node`. Such a device counts as unreadable,
    /// and doesn't stop the start.
    pub async fn at_remembered_path(path: PathBuf, mode: OpenMode, node: &str) -> Result<Self, Error> {
        let is_device = path.metadata().is_ok_and(|status| !status.is_file());
        let unreadable = |path, cause| Ok(Self { path, content: DriveContent::Unreadable(cause) });
        let opened = match open_blocking(path.clone(), mode).await {
            Err(error) if is_device => return unreadable(path, error.to_string()),
            opened => opened,
        };
        let probe = Self::from_open_result(path, opened).await?;
        if is_device && probe.superblock().is_some_and(|found| hex::encode(found.config.node_id) != node) {
            return unreadable(probe.path, "it belongs to another node".into());
        }
        Ok(probe)
    }

    /// Like [`Self::new`], for a drive that was hung or slow when the node last ran. The kernel keeps the
    /// process of that run, and its lock, until the drive answers. So being in use doesn't stop the start.
    pub async fn of_stalled_drive(path: PathBuf, mode: OpenMode) -> Result<Self, Error> {
        match open_blocking(path.clone(), mode).await {
            Err(error) => Ok(Self { path, content: DriveContent::Unreadable(error.to_string()) }),
            Ok(opened) => Self::read(path, opened).await,
        }
    }

    /// Reads the superblock of a drive that is already open.
    pub async fn read(path: PathBuf, opened: OpenDrive) -> Result<Self, Error> {
        let read = clock::timeout(TIMEOUT, Superblock::read(&opened.device)).await;
        let content = match read.unwrap_or_else(|| Err(Fault::Stalled(NO_ANSWER.into()))) {
            Ok(HeaderContent::Blank) => DriveContent::Blank(opened),
            Ok(HeaderContent::Unknown(name)) => DriveContent::Unknown(opened, name),
            Ok(HeaderContent::Superblock(superblock)) => DriveContent::Formatted(opened, superblock),
            Err(newer @ Fault::Newer { .. }) => return Err(cannot_use(&path, newer)),
            Err(fault) => DriveContent::Unreadable(fault.to_string()),
        };
        Ok(Self { path, content })
    }

    pub fn opened(&self) -> Option<&OpenDrive> {
        match &self.content {
            DriveContent::Blank(opened)
            | DriveContent::Formatted(opened, _)
            | DriveContent::Unknown(opened, _) => Some(opened),
            DriveContent::Absent | DriveContent::Unreadable(_) => None,
        }
    }

    pub fn is_device(&self) -> bool {
        self.opened().is_some_and(|opened| opened.device.info().is_device)
    }

    /// Returns the node's `--capacity` for a file, and `None` for a device, which that flag doesn't limit.
    pub fn capacity_limit(&self, capacity: Option<u64>) -> Option<u64> {
        capacity.filter(|_| !self.is_device())
    }

    /// Returns the open drive, or creates its file. A file is never opened a second time, because the ring
    /// may keep the file's lock for a while after it is closed.
    pub fn open_or_create(&self) -> io::Result<OpenDrive> {
        self.opened().cloned().map_or_else(|| open(&self.path, OpenMode::Create), Ok)
    }

    pub fn superblock(&self) -> Option<&Superblock> {
        if let DriveContent::Formatted(_, superblock) = &self.content {
            Some(&superblock.value)
        } else {
            None
        }
    }

    pub fn found_drive(&self, capacity: Option<u64>) -> Option<FoundDrive> {
        let DriveContent::Formatted(opened, superblock) = &self.content else { return None };
        Some(FoundDrive {
            device: opened.device.clone(),
            superblock: superblock.value.clone(),
            has_earlier_format: superblock.has_earlier_format(),
            capacity: self.capacity_limit(capacity).unwrap_or(u64::MAX),
            max_size: opened.max_size,
        })
    }

    /// Says why the path holds no formatted drive, or returns `None` if it holds one.
    pub fn unusable_reason(&self) -> Option<String> {
        let cause = match &self.content {
            DriveContent::Formatted(..) => return None,
            DriveContent::Absent => "is missing",
            DriveContent::Blank(_) => "is blank",
            DriveContent::Unknown(_, name) => {
                &format!("has no good superblock, so it is damaged or holds {name}")
            }
            DriveContent::Unreadable(cause) => &format!("cannot be read: {cause}"),
        };
        Some(format!("{} {cause}", self.path.display()))
    }

    /// Succeeds if formatting the drive would destroy nothing. A drive whose formatting was interrupted
    /// counts as blank.
    pub fn ensure_blank(&self) -> Result<(), Error> {
        let cause = match &self.content {
            DriveContent::Absent | DriveContent::Blank(_) => return Ok(()),
            DriveContent::Formatted(_, superblock) if !superblock.value.config.is_formatted => return Ok(()),
            DriveContent::Unreadable(cause) => return Err(cannot_use(&self.path, cause)),
            DriveContent::Formatted(..) => "it belongs to another node".into(),
            DriveContent::Unknown(_, name) => format!("it holds {name}, which is left as it is"),
        };
        let advice = match self.is_device() {
            true => format!("`penstock format --force {}` erases it", self.path.display()),
            false => "choose a path that doesn't exist".into(),
        };
        Err(cannot_use(&self.path, format!("{cause}; {advice}")))
    }
}
