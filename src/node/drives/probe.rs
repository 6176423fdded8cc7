//! Opens a path that may be a drive, and sees what it holds. It writes nothing.

use std::io;
use std::path::{Path, PathBuf};

use crate::drive::assembly::FoundDrive;
use crate::drive::header::{DualCopy, HeaderContent, Superblock};
use crate::drive::{Backend, Device, Fault, OpenMode, sysfs};
use crate::node::error::Error;
use crate::runtime::run_blocking;

#[derive(Clone)]
pub struct Opened {
    pub device: Device,
    /// A device's size, or what a file's file system allows.
    pub room: u64,
}

pub enum Content {
    Absent,
    Blank(Opened),
    Formatted(Opened, Box<DualCopy<Superblock>>),
    /// Damage, or somebody else's data, with its name.
    Unknown(Opened, &'static str),
    Unreadable(String),
}

pub struct Probe {
    pub path: PathBuf,
    pub content: Content,
}

pub fn refusal(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error(format!("cannot use the drive {}: {cause}", path.display()))
}

pub fn is_same_drive(one: &Path, other: &Path) -> bool {
    let Ok(other) = other.canonicalize() else { return one == other };
    one.canonicalize().is_ok_and(|one| one == other) || sysfs::nvme_sibling(one) == Some(other)
}

fn open(path: &Path, access: OpenMode) -> io::Result<Opened> {
    let medium = Backend::open(path, access)?;
    Ok(Opened { room: medium.max_size()?, device: Device::new(medium) })
}

pub async fn open_on_helper(path: PathBuf, access: OpenMode) -> io::Result<Opened> {
    run_blocking((), move || open(&path, access)).await
}

impl Probe {
    /// It fails only for what no other drive makes up for: a process that is using it, or a newer format.
    pub async fn new(path: PathBuf, access: OpenMode) -> Result<Self, Error> {
        Self::of_opening(path.clone(), open_on_helper(path, access).await).await
    }

    async fn of_opening(path: PathBuf, opened: io::Result<Opened>) -> Result<Self, Error> {
        let content = match opened {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Content::Absent,
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => return Err(refusal(&path, error)),
            Err(error) => Content::Unreadable(error.to_string()),
            Ok(opened) => return Self::of(path, opened).await,
        };
        Ok(Self { path, content })
    }

    /// A boot may have given a device's name to a drive that is mounted, or is another node's.
    pub async fn of_remembered(path: PathBuf, access: OpenMode, node: &str) -> Result<Self, Error> {
        let is_device = path.metadata().is_ok_and(|status| !status.is_file());
        let elsewhere = |path, cause| Ok(Self { path, content: Content::Unreadable(cause) });
        let opened = match open_on_helper(path.clone(), access).await {
            Err(error) if is_device => return elsewhere(path, error.to_string()),
            opened => opened,
        };
        let probe = Self::of_opening(path, opened).await?;
        if is_device && probe.superblock().is_some_and(|found| hex::encode(found.config.node_id) != node) {
            return elsewhere(probe.path, "it belongs to another node".into());
        }
        Ok(probe)
    }

    pub async fn of(path: PathBuf, opened: Opened) -> Result<Self, Error> {
        let content = match Superblock::read(&opened.device).await {
            Ok(HeaderContent::Blank) => Content::Blank(opened),
            Ok(HeaderContent::Unknown(name)) => Content::Unknown(opened, name),
            Ok(HeaderContent::Superblock(superblock)) => Content::Formatted(opened, superblock),
            Err(newer @ Fault::Newer { .. }) => return Err(refusal(&path, newer)),
            Err(fault) => Content::Unreadable(fault.to_string()),
        };
        Ok(Self { path, content })
    }

    pub fn opened(&self) -> Option<&Opened> {
        match &self.content {
            Content::Blank(opened) | Content::Formatted(opened, _) | Content::Unknown(opened, _) => {
                Some(opened)
            }
            Content::Absent | Content::Unreadable(_) => None,
        }
    }

    pub fn is_device(&self) -> bool {
        self.opened().is_some_and(|opened| opened.device.info().is_device)
    }

    /// The node's `--capacity` is only for files.
    pub fn limit(&self, capacity: Option<u64>) -> Option<u64> {
        capacity.filter(|_| !self.is_device())
    }

    /// A file is never opened a second time: the ring may keep its lock for a while after it is closed.
    pub fn open_or_create(&self) -> io::Result<Opened> {
        self.opened().cloned().map_or_else(|| open(&self.path, OpenMode::Create), Ok)
    }

    pub fn superblock(&self) -> Option<&Superblock> {
        if let Content::Formatted(_, superblock) = &self.content { Some(&superblock.value) } else { None }
    }

    pub fn candidate(&self, capacity: Option<u64>) -> Option<FoundDrive> {
        let Content::Formatted(opened, superblock) = &self.content else { return None };
        Some(FoundDrive {
            device: opened.device.clone(),
            superblock: superblock.value.clone(),
            has_earlier_format: superblock.has_earlier_format(),
            capacity: self.limit(capacity).unwrap_or(u64::MAX),
            max_size: opened.room,
        })
    }

    /// Why it is no drive of a node that has been formatted.
    pub fn complaint(&self) -> Option<String> {
        let cause = match &self.content {
            Content::Formatted(..) => return None,
            Content::Absent => "is missing",
            Content::Blank(_) => "is blank",
            Content::Unknown(_, name) => &format!("has no good superblock, so it is damaged or holds {name}"),
            Content::Unreadable(cause) => &format!("cannot be read: {cause}"),
        };
        Some(format!("{} {cause}", self.path.display()))
    }

    /// Succeeds if formatting it would destroy nothing.
    pub fn ensure_vacant(&self) -> Result<(), Error> {
        let cause = match &self.content {
            Content::Absent | Content::Blank(_) => return Ok(()),
            Content::Formatted(_, superblock) if !superblock.value.config.is_formatted => return Ok(()),
            Content::Unreadable(cause) => return Err(refusal(&self.path, cause)),
            Content::Formatted(..) => "it belongs to another node".into(),
            Content::Unknown(_, name) => format!("it holds {name}, which is left as it is"),
        };
        let advice = match self.is_device() {
            true => format!("`penstock format --force {}` erases it", self.path.display()),
            false => "choose a path that doesn't exist".into(),
        };
        Err(refusal(&self.path, format!("{cause}; {advice}")))
    }
}
