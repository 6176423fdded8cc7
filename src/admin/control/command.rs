//! The operator's commands, as they cross the control socket.
//!
//! They travel as JSON, and a new binary may talk to an older node that is still running. So the names of
//! these variants and fields must not change.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use zeroize::Zeroizing;

use crate::admin::host_operations::NewDrive;
use crate::catalog::{Edit, RemoteKind};

use crate::schema::VersionId;
use crate::store::LossCursor;

/// One command. `Keys`, `Users` and `Groups` list those of the named tenant, or of all tenants if none is
/// named.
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
    /// Whether the command waits for background work, so that a stopped node must start its jobs to run it.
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

/// A JSON object for each thing that the command listed or changed, or else an error message for the
/// operator.
pub type Reply = Result<Vec<Value>, String>;

#[derive(Serialize, Deserialize)]
pub enum DriveCommand {
    List,
    Add(NewDrive),
    Drain {
        drive: DriveRef,
        wait: bool,
    },
    Replace {
        drive: DriveRef,
        new: NewDrive,
        wait: bool,
    },
    Reinstate(DriveRef),
    /// Changes the settings that are given, and replies with the state of rebalancing.
    Rebalance {
        is_paused: Option<bool>,
        bytes_per_second: Option<Setting<u64>>,
    },
}

/// A drive as the operator names it: by its number or its path.
#[derive(Clone, Serialize, Deserialize)]
pub enum DriveRef {
    Id(u16),
    /// An absolute path.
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
        /// Whether the operator confirms that the host's clock is right, after it has jumped.
        trust_clock: bool,
    },
    Explain {
        bucket: String,
        key: String,
        version: Option<VersionId>,
    },
    /// The reply is one object, with a page of `losses` and the cursor for the `next` page.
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

/// Changes to a remote's settings. A field that is `None` stays as it is.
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

/// The new value of an optional setting, where `None` clears it. This stands in for a nested `Option`, whose
/// two kinds of `None` JSON can't tell apart.
#[derive(Clone, Serialize, Deserialize)]
pub struct Setting<T> {
    pub value: Option<T>,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::schema::SequenceNumber;
    use crate::shard::objects::ListMarker;

    #[test]
    fn fields_whose_rust_names_differ_keep_their_names_in_json() {
        let version = Some(VersionId::Unique { sequence: SequenceNumber(7), salt: [0; 8] });
        let explain = json!(IlmCommand::Explain { bucket: "b".into(), key: "k".into(), version });
        assert_eq!(explain["Explain"]["version"]["Unique"]["place"], 7);

        let walk = json!({"kind": 0, "from": [], "spot": {"part": 0, "page": 0}, "newer": null});
        assert_eq!(
            json!(IlmCommand::Lost(LossCursor::default())),
            json!({"Lost": {"shard": 0, "walk": walk}})
        );
        assert_eq!(json!(ListMarker::after("k")), json!({"name": "k", "within": null}));
    }
}
