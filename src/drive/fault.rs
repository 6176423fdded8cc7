//! Why stored bytes could not be read or written.

use std::io;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Fault {
    #[error("the drive is full")]
    Full,
    #[error("{0}")]
    Io(String),
    #[error("{0}")]
    Damaged(String),
    #[error("{what} has format version {version}, which is newer than this program; upgrade Penstock")]
    Newer { what: String, version: u32 },
}

impl Fault {
    pub(super) fn from_io(action: impl std::fmt::Display, error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
                Self::Full
            }
            _ => Self::Io(format!("cannot {action}: {error}")),
        }
    }
}
