//! Why stored bytes could not be read or written.

use std::fmt::Display;
use std::io;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    #[error("the drives are full")]
    Full,
    #[error("{0}")]
    Io(String),
    #[error("{0}")]
    Damaged(String),
    #[error("{what} has format version {version}, which is newer than this program; upgrade Penstock")]
    Newer { what: String, version: u32 },
    /// They are in a cloud pool, which can't be used now.
    #[error("{0}")]
    Pool(String),
    #[error("the object is archived in its cloud pool, and must be restored first")]
    Archived,
}

impl Fault {
    pub fn of_drive(self, drive: impl Display) -> Self {
        match self {
            Self::Io(cause) => Self::Io(format!("drive {drive}: {cause}")),
            Self::Damaged(cause) => Self::Damaged(format!("drive {drive}: {cause}")),
            other => other,
        }
    }

    pub fn missing(drive: impl Display) -> Self {
        Self::Io(format!("drive {drive} is missing"))
    }

    pub(super) fn from_io(action: impl Display, error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                Self::Full
            }
            // The file has been cut short, or is an old image. The drive under it is well.
            io::ErrorKind::UnexpectedEof => {
                Self::Damaged(format!("cannot {action}: the drive ends before it"))
            }
            _ => Self::Io(format!("cannot {action}: {error}")),
        }
    }
}
