//! The other stores that the operator has named, for cloud pools and for replication.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::identity::TenantId;

pub(super) const REMOTE_SECRET_PURPOSE: &str = "remote's secret key";

/// Never reused, so work that was left for one can't go to a later one of its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RemoteId(pub u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum RemoteKind {
    #[default]
    S3,
    Azure,
    /// Another Penstock, which takes replicas with their ids and times.
    Grid,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Remote {
    /// Zero until it is in the catalog.
    pub id: RemoteId,
    pub name: String,
    pub kind: RemoteKind,
    pub url: String,
    pub bucket: String,
    pub region: Option<String>,
    pub access_key: String,
    pub storage_class: Option<String>,
    /// Those that may replicate to it.
    pub tenants: BTreeSet<TenantId>,
    /// In PEM. It takes the place of the host's authorities.
    pub ca: Option<String>,
    /// In bytes a second, each way.
    pub bandwidth: Option<u64>,
    pub timeout_seconds: u32,
    pub part_size: u64,
    /// Whether the bucket is named in the host, and not in the path. Its row has this last, after the secret.
    #[serde(skip)]
    pub is_virtual_hosted: bool,
}

pub struct RemoteWithSecret {
    pub remote: Remote,
    pub secret: Zeroizing<Vec<u8>>,
}
