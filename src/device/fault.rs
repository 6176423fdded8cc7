//! [`Fault`], the error type of all the storage layers.

use std::fmt::Display;
use std::io;

use serde::{Deserialize, Serialize};

/// Why stored bytes could not be read or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    #[error("the drives are full")]
    Full,
    /// An operation failed, or its drive is missing.
    #[error("{0}")]
    Io(String),
    /// The bytes that were read are not those that were written, or make no sense.
    #[error("{0}")]
    Damaged(String),
    #[error("{what} has format version {version}, which is newer than this program; upgrade Penstock")]
    Newer { what: String, version: u32 },
    /// The bytes are in a cloud pool that can't be used now.
    #[error("{0}")]
    Pool(String),
    #[error("the object is archived in its cloud pool, and must be restored first")]
    Archived,
    /// The node has stopped waiting for a drive that is hung or slow. The operation may yet take effect.
    #[error("{0}")]
    Stalled(String),
}

impl Fault {
    /// Puts the drive's id in front of the message.
    pub fn of_drive(self, drive: impl Display) -> Self {
        match self {
            Self::Io(cause) => Self::Io(format!("drive {drive}: {cause}")),
            Self::Damaged(cause) => Self::Damaged(format!("drive {drive}: {cause}")),
            Self::Stalled(cause) => Self::Stalled(format!("drive {drive}: {cause}")),
            other => other,
        }
    }

    /// Whether the drive has only failed to answer in time, which says nothing about the bytes on it.
    pub fn is_stall(&self) -> bool {
        matches!(self, Self::Stalled(_))
    }

    /// The fault for I/O on a drive that is not attached.
    pub fn missing(drive: impl Display) -> Self {
        Self::Io(format!("drive {drive} is missing"))
    }

    /// `action` completes "cannot ...", as in "read at offset 4096".
    pub(super) fn from_io(action: impl Display, error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                Self::Full
            }
            // The file has been truncated, or is an old image. That is damage, and not a failure of the disk
            // under it.
            io::ErrorKind::UnexpectedEof => {
                Self::Damaged(format!("cannot {action}: the drive ends before it"))
            }
            _ => Self::Io(format!("cannot {action}: {error}")),
        }
    }
}
