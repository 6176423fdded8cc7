//! Remotes: other object stores that the operator has configured, as cloud pools or as replication targets.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::identity::TenantId;

/// The label under which the node's key seals a remote's secret. Changing it makes stored secrets unreadable.
pub(super) const REMOTE_SECRET_PURPOSE: &str = "remote's secret key";

/// A remote's id. Ids are never reused, so work queued for a removed remote can't go to a later one of the
/// same name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RemoteId(pub u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum RemoteKind {
    #[default]
    S3,
    Azure,
    /// Another Penstock, the target of cross-grid replication. Its replicas keep their version ids and times.
    Grid,
}

/// A remote's configuration, without its secret key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Remote {
    /// Zero until the remote has been added to the catalog.
    pub id: RemoteId,
    pub name: String,
    pub kind: RemoteKind,
    pub url: String,
    pub bucket: String,
    pub region: Option<String>,
    pub access_key: String,
    pub storage_class: Option<String>,
    /// The tenants that may replicate to this remote.
    pub tenants: BTreeSet<TenantId>,
    /// Certificate authorities in PEM, which are trusted for this remote instead of the host's.
    pub ca: Option<String>,
    /// A rate limit in bytes a second, for each direction.
    pub bandwidth: Option<u64>,
    pub timeout_seconds: u32,
    pub part_size: u64,
    /// Whether requests name the bucket in the host name instead of in the path. serde skips this field
    /// because the remote's row stores it last, after the secret.
    #[serde(skip)]
    pub is_virtual_hosted: bool,
}

/// A remote with its secret key decrypted, for signing requests.
pub struct RemoteWithSecret {
    pub remote: Remote,
    pub secret: Zeroizing<Vec<u8>>,
}
