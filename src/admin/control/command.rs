//! The operator's commands, as they cross the control socket.
//!
//! They travel as JSON, and a new binary may talk to an older node that is still running. So the names of
//! these variants and fields must not change.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use zeroize::Zeroizing;

use crate::admin::host::NewDrive;
use crate::catalog::{Edit, RemoteKind};

use crate::store::{LossCursor, VersionId};

/// A list is of the named tenant's, or else of every tenant's.
#[derive(Serialize, Deserialize)]
pub enum Command {
    Edit(Edit),
    Tenants,
    Keys(Option<String>),
    Users(Option<String>),
    Groups(Option<String>),
    RotateMasterKey,
    Drive(DriveCommand),
    Ilm(IlmCommand),
    Remote(RemoteCommand),
    Jobs,
    Scrub,
    Status,
    Console { rotate: bool },
}

impl Command {
    /// Whether it waits for a pass, so that a stopped node must run its jobs for it.
    pub fn needs_jobs(&self) -> bool {
        use DriveCommand::{Drain, Replace};
        matches!(
            self,
            Self::Scrub
                | Self::Ilm(IlmCommand::Run { .. })
                | Self::Remote(RemoteCommand::Remove { .. })
                | Self::Drive(Drain { wait: true, .. } | Replace { wait: true, .. })
        )
    }
}

/// The records that were asked for or changed, or else a message for the operator.
pub type Reply = Result<Vec<Value>, String>;

#[derive(Serialize, Deserialize)]
pub enum DriveCommand {
    List,
    Add(NewDrive),
    Drain { drive: DriveRef, wait: bool },
    Replace { drive: DriveRef, new: NewDrive, wait: bool },
    Reinstate(DriveRef),
}

/// As the operator names a drive.
#[derive(Clone, Serialize, Deserialize)]
pub enum DriveRef {
    Id(u16),
    /// Absolute.
    Path(PathBuf),
}

#[derive(Serialize, Deserialize)]
pub enum IlmCommand {
    Apply {
        toml: String,
        dry_run: bool,
    },
    Show,
    Run {
        /// Whether the operator vouches for the host's clock.
        trust_clock: bool,
    },
    Explain {
        bucket: String,
        key: String,
        version: Option<VersionId>,
    },
    /// It gives one record, with a page of `losses` and the `next` bookmark.
    Lost(LossCursor),
}

#[derive(Serialize, Deserialize)]
pub enum RemoteCommand {
    Add { name: String, kind: RemoteKind, bucket: String, settings: Box<RemoteSettings> },
    Change { name: String, settings: Box<RemoteSettings> },
    List,
    Status,
    Test(String),
    Remove { name: String, abandon_backlog: bool },
    Failures(String),
    Retry(String),
    Backfill { bucket: String },
}

/// What is `None` stays as it is, and an inner `None` takes a setting away.
#[derive(Serialize, Deserialize)]
pub struct RemoteSettings {
    pub url: Option<String>,
    pub region: Option<String>,
    pub access_key: Option<String>,
    pub secret_key: Option<Zeroizing<String>>,
    pub storage_class: Option<Setting<String>>,
    pub tenants: Option<Vec<String>>,
    pub ca: Option<Setting<String>>,
    pub bandwidth: Option<Setting<u64>>,
    pub timeout_seconds: Option<u32>,
    pub part_size: Option<u64>,
    pub is_virtual_hosted: Option<bool>,
}

/// JSON can't tell two levels of `None` apart.
#[derive(Clone, Serialize, Deserialize)]
pub struct Setting<T> {
    pub value: Option<T>,
}
