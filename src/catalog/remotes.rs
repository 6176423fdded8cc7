//! The other stores that the operator has named, for cloud pools and for replication.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::edits::new_name;
use super::rows::{Change, Counters, Entry};
use super::{Bucket, Snapshot, TenantId};
use crate::cipher::WrappingKey;

pub(super) const SECRET_PURPOSE: &str = "remote's secret key";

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

impl Snapshot {
    pub fn remote_named(&self, name: &str) -> Result<&RemoteWithSecret, String> {
        self.remotes()
            .find(|open| open.remote.name == name)
            .ok_or_else(|| format!("there is no remote {name:?}"))
    }

    pub fn buckets_replicating_to(&self, remote: RemoteId) -> impl Iterator<Item = &Bucket> {
        self.buckets().filter(move |bucket| bucket.settings.replication.has_destination(remote))
    }

    pub(super) fn plan_remote(
        &self,
        mut remote: Remote,
        secret: &[u8],
        node_key: &WrappingKey,
    ) -> Result<Vec<Change>, String> {
        let mut counters = self.counters;
        if remote.id == RemoteId::default() {
            counters = Counters { remotes: counters.remotes + 1, ..counters };
            remote.id = RemoteId(counters.remotes);
            remote.name = new_name("remote", remote.name, |name| self.remote_named(name).is_ok())?;
        } else if let Some(bucket) =
            self.buckets_replicating_to(remote.id).find(|bucket| !remote.tenants.contains(&bucket.owner))
        {
            return Err(format!(
                "the bucket {:?} replicates to it, so its tenant must stay; delete that bucket's rules first",
                bucket.name
            ));
        }
        let (secret, is_virtual_hosted) = (node_key.seal(SECRET_PURPOSE, secret), remote.is_virtual_hosted);
        let entries = [Entry::Counters(counters), Entry::Remote(remote, secret, is_virtual_hosted)];
        Ok(entries.map(Change::Set).into())
    }

    /// Succeeds if no rule could give the remote more work.
    pub fn check_remote_unused(&self, remote: RemoteId) -> Result<(), String> {
        if self.ilm().policy.as_ref().is_some_and(|text| text.pools.values().any(|&pool| pool == remote)) {
            return Err("the ILM policy has it as a cloud pool; apply one without it first".into());
        }
        match self.buckets_replicating_to(remote).next() {
            Some(bucket) => Err(format!(
                "the bucket {:?} replicates to it; delete that bucket's rules first",
                bucket.name
            )),
            None => Ok(()),
        }
    }
}
