//! Placement policies that use the simulated pools, and where the versions are under them.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;

use super::server::TIMEOUT;
use crate::admin::{Command, IlmCommand};
use crate::catalog::{Remote, RemoteId};
use crate::runtime::clock;
use crate::schema::{ObjectName, TieringStage};
use crate::shard::maintenance::PlacementReport;
use crate::shard::objects::{ListEntryKind, ListKind, VersionRef};
use crate::simulation::harness::client::Client;
use crate::simulation::harness::node::RunningNode;

/// The name of each pool, as a remote and as a host.
pub const POOL_NAMES: [&str; 2] = ["first", "second"];

/// Where a rule keeps its objects. A pool is given by its position in [`POOL_NAMES`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Placement {
    Drives,
    DrivesAndPool(usize),
    Pool(usize),
}

impl Placement {
    pub fn random(random: &mut Rng) -> Self {
        let pool = random.usize(..POOL_NAMES.len());
        [Self::Drives, Self::DrivesAndPool(pool), Self::Pool(pool), Self::Pool(pool)][random.usize(..4)]
    }
}

/// Applies a policy that has a rule for each filter. The last filter must be empty.
async fn apply(node: &RunningNode, rules: &[(&str, Placement)], random: &mut Rng) {
    let schemes = ["copies = 1", "copies = 2", "erasure = \"2+1\""];
    let schemes = &schemes[..node.rack.all().len().min(schemes.len())];
    let mut toml = String::new();
    for (number, (filter, placement)) in rules.iter().enumerate() {
        let scheme = schemes[random.usize(..schemes.len())];
        let period = match *placement {
            Placement::Drives => scheme.into(),
            Placement::DrivesAndPool(pool) => format!("{scheme}, cloud_pool = {:?}", POOL_NAMES[pool]),
            Placement::Pool(pool) => format!("cloud_pool = {:?}", POOL_NAMES[pool]),
        };
        toml += &format!(
            "[[rule]]\nname = \"{number}\"\nmatch = {{ {filter} }}\ningest = \"dual-commit\"\n\
             placement = [{{ from_day = 0, {period} }}]\n"
        );
    }
    node.execute(Command::Ilm(IlmCommand::Apply { toml, dry_run: false })).await;
}

pub async fn apply_everywhere(node: &mut RunningNode, placement: Placement) {
    let mut random = node.random.fork();
    apply(node, &[("", placement)], &mut random).await;
}

pub async fn apply_random_policy(node: &RunningNode, random: &mut Rng) {
    let filters = ["noncurrent = true", "tags = { 0 = \"1\" }", "key_prefix = \"a/\"", "min_size = \"60KB\""];
    let filters: Vec<_> = filters.into_iter().filter(|_| random.u8(..4) == 0).chain([""]).collect();
    let rules = Vec::from_iter(filters.into_iter().map(|filter| (filter, Placement::random(random))));
    apply(node, &rules, random).await;
}

pub fn remote_id(node: &RunningNode, pool: usize) -> RemoteId {
    node.cores[0].catalog.snapshot().remote_named(POOL_NAMES[pool]).unwrap().remote.id
}

/// Adds the pool as a remote, or changes its part size. That may be far less than an operator can set, so that
/// small objects are sent in parts.
pub async fn put_remote(node: &RunningNode, pool: usize, part_size: u64) {
    let catalog = &node.cores[0].catalog;
    let id = catalog.snapshot().remote_named(POOL_NAMES[pool]).map(|known| known.remote.id);
    let remote = Remote {
        id: id.unwrap_or_default(),
        name: POOL_NAMES[pool].into(),
        url: format!("http://{}", POOL_NAMES[pool]),
        bucket: "pool".into(),
        access_key: "key".into(),
        timeout_seconds: TIMEOUT.as_secs() as u32,
        part_size,
        ..Remote::default()
    };
    catalog.put_remote(remote, b"secret").await.unwrap();
}

/// Where one version is.
pub struct PlacedVersion {
    pub target: VersionRef,
    is_locked: bool,
    pub report: PlacementReport,
}

impl PlacedVersion {
    /// This doesn't rely on what the node has made of the policy.
    fn is_placed(&self, node: &RunningNode, placement: Placement) -> bool {
        let wanted = match placement {
            _ if self.is_locked => None,
            Placement::Drives => None,
            Placement::DrivesAndPool(pool) => Some((remote_id(node, pool), TieringStage::Both)),
            Placement::Pool(pool) => Some((remote_id(node, pool), TieringStage::PoolOnly)),
        };
        self.report.pool_copy.map(|copy| (copy.remote, copy.stage)) == wanted
    }
}

pub async fn list_all_buckets(client: &mut Client, kind: ListKind) -> Vec<(ObjectName, ListEntryKind)> {
    let buckets = Vec::from_iter(client.catalog.snapshot().buckets().map(|bucket| bucket.id));
    let mut all = Vec::new();
    for bucket in buckets {
        let entries = client.entries(kind, bucket, "", "").await.expect("the drives work");
        all.extend(entries.into_iter().map(|entry| (ObjectName { bucket, key: entry.name }, entry.kind)));
    }
    all
}

/// Every version in the store. No client may run meanwhile.
async fn all_versions(node: &mut RunningNode) -> Vec<PlacedVersion> {
    let (mut client, mut versions) = (node.client(), Vec::new());
    for (name, entry) in list_all_buckets(&mut client, ListKind::Versions { with_tags: false }).await {
        let ListEntryKind::Version(listed) = entry else { panic!("a listing of versions has {entry:?}") };
        if listed.object.is_some() {
            let target = VersionRef { version: Some(listed.version.id), ..name.into() };
            let lock = client.store.head(target.clone()).await.unwrap().attributes.lock;
            let report = client.store.reports().placement_report(target.clone()).await.unwrap();
            let is_locked = lock.retention.is_some() || lock.legal_hold == Some(true);
            versions.push(PlacedVersion { target, is_locked, report });
        }
    }
    versions
}

/// Applies `placement` to everything, and waits until every version is there and no work is left. It ends
/// the waits between retries, as `penstock remote retry` does. Returns the versions.
pub async fn place_everything(node: &mut RunningNode, placement: Placement) -> Vec<PlacedVersion> {
    apply_everywhere(node, placement).await;
    let mut obstacle = String::new();
    for _ in 0..30 {
        clock::sleep(Duration::from_secs(3)).await;
        let (versions, mut entries) = (all_versions(node).await, 0);
        let misplaced = versions.iter().find(|version| !version.is_placed(node, placement));
        obstacle = format!("{:?}", misplaced.map(|version| (&version.target.name, version.report.pool_copy)));
        for pool in 0..POOL_NAMES.len() {
            let (outboxes, remote) = (node.cores[0].store.outboxes(), remote_id(node, pool));
            let backlog = outboxes.backlog(remote).await;
            entries += backlog.tiering_entries + backlog.retries + backlog.failures;
            obstacle += &format!(", {} entries with {:?}", backlog.tiering_entries, backlog.last_fault);
            outboxes.retry_now(remote).await;
        }
        if misplaced.is_none() && entries == 0 {
            return versions;
        }
    }
    panic!("the node doesn't reach {placement:?}: {obstacle}");
}

/// The keys that `versions` have in a pool. The node's count of them must agree.
pub async fn keys_in_pool(node: &RunningNode, versions: &[PlacedVersion], pool: usize) -> BTreeSet<String> {
    let (store, remote) = (&node.cores[0].store, remote_id(node, pool));
    let copies = versions.iter().filter_map(|version| version.report.pool_copy);
    let copies = copies.filter(|copy| copy.remote == remote);
    let keys = BTreeSet::from_iter(copies.map(|copy| store.cloud_pools().key(copy.id)));
    assert_eq!(store.outboxes().backlog(remote).await.pool_copies, keys.len() as u64);
    keys
}
