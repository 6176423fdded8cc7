//! The operator's commands for remotes, and for the work that waits for them.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::{Control, POLL, Reply, reports};
use crate::catalog::{Remote, RemoteId, RemoteKind};
use crate::remote::{self, DEFAULT_PART_SIZE, DEFAULT_TIMEOUT_SECONDS};
use crate::runtime::clock;
use crate::store::{Backlog, RemoteFailure};

const MOST_FAILURES_LISTED: usize = 1000;
/// A chore may end by queueing another: for the next pool, or to erase a copy.
const ROUNDS: usize = 2;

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

fn kind_name(kind: RemoteKind) -> &'static str {
    match kind {
        RemoteKind::S3 => "s3",
        RemoteKind::Azure => "azure",
        RemoteKind::Grid => "grid",
    }
}

impl Control {
    pub(super) async fn remote_command(&self, command: RemoteCommand) -> Reply {
        match command {
            RemoteCommand::Add { name, kind, bucket, settings } => {
                let (timeout_seconds, part_size) = (DEFAULT_TIMEOUT_SECONDS, DEFAULT_PART_SIZE);
                let new = Remote { name, kind, bucket, timeout_seconds, part_size, ..Remote::default() };
                let _turn = self.turn.acquire().await;
                self.keep_remote(new, Zeroizing::default(), *settings).await
            }
            RemoteCommand::Change { name, settings } => {
                let _turn = self.turn.acquire().await;
                let secret = self.catalog.snapshot().remote_named(&name)?.secret.clone();
                self.keep_remote(self.remote(&name)?, secret, *settings).await
            }
            RemoteCommand::List => {
                Ok(self.remotes().iter().map(|remote| self.remote_record(remote)).collect())
            }
            RemoteCommand::Status => Ok(self.backlogs().await.iter().map(backlog_record).collect()),
            RemoteCommand::Test(name) => {
                let link =
                    self.store.remote_client(self.remote(&name)?.id).map_err(|error| error.to_string())?;
                let tried =
                    link.test().await.map_err(|cause| format!("the remote {name:?} fails: {cause}"))?;
                Ok(vec![json!({"name": name, "result": tried})])
            }
            RemoteCommand::Remove { name, abandon_backlog } => {
                self.remove_remote(&name, abandon_backlog).await
            }
            RemoteCommand::Failures(name) => {
                let failures = self.store.failures(self.remote(&name)?.id, MOST_FAILURES_LISTED).await;
                Ok(failures
                    .map_err(|fault| fault.to_string())?
                    .iter()
                    .map(|failure| self.failure_record(failure))
                    .collect())
            }
            RemoteCommand::Retry(name) => {
                let (_turn, id) = (self.turn.acquire().await, self.remote(&name)?.id);
                let queued = self.store.retry_failures(id).await.map_err(|error| error.to_string())?;
                self.store.retry_now(id).await;
                Ok(vec![json!({"name": name, "queued": queued})])
            }
            RemoteCommand::Backfill { bucket: name } => {
                let bucket = self
                    .catalog
                    .snapshot()
                    .bucket(&name)
                    .ok_or_else(|| format!("there is no bucket {name:?}"))?;
                if !bucket.settings.replication.is_configured() {
                    return Err(format!("the bucket {name:?} has no replication rules"));
                }
                let queued = self.store.backfill(bucket.id).await.map_err(|error| error.to_string())?;
                Ok(vec![json!({"bucket": name, "queued": queued})])
            }
        }
    }

    pub(super) fn remotes(&self) -> Vec<Remote> {
        self.catalog.snapshot().remotes().map(|open| open.remote.clone()).collect()
    }

    fn remote(&self, name: &str) -> Result<Remote, String> {
        Ok(self.catalog.snapshot().remote_named(name)?.remote.clone())
    }

    async fn keep_remote(&self, old: Remote, secret: Zeroizing<Vec<u8>>, new: RemoteSettings) -> Reply {
        let tenant = |name: &String| Ok::<_, String>(self.catalog.snapshot().tenant_named(name)?.id);
        let mut remote = Remote {
            url: new.url.unwrap_or(old.url),
            region: new.region.or(old.region),
            access_key: new.access_key.unwrap_or(old.access_key),
            storage_class: new.storage_class.map_or(old.storage_class, |class| class.value),
            tenants: new.tenants.map_or(Ok(old.tenants), |names| names.iter().map(tenant).collect())?,
            ca: new.ca.map_or(old.ca, |ca| ca.value),
            bandwidth: new.bandwidth.map_or(old.bandwidth, |bandwidth| bandwidth.value),
            timeout_seconds: new.timeout_seconds.unwrap_or(old.timeout_seconds),
            part_size: new.part_size.unwrap_or(old.part_size),
            is_virtual_hosted: new.is_virtual_hosted.unwrap_or(old.is_virtual_hosted),
            ..old
        };
        let (secret, name) =
            (new.secret_key.as_ref().map_or(&secret[..], |new| new.as_bytes()), remote.name.clone());
        remote::validate_settings(&mut remote, secret)?;
        self.catalog.put_remote(remote, secret).await.map_err(|error| error.to_string())?;
        let remote = self.remote(&name)?;
        self.store.retry_now(remote.id).await;
        Ok(vec![self.remote_record(&remote)])
    }

    async fn remove_remote(&self, name: &str, abandon_backlog: bool) -> Reply {
        let (_turn, remote) = (self.turn.acquire().await, self.remote(name)?);
        let refusal = |cause: String| format!("the remote {name:?} can't be removed: {cause}");
        self.catalog.snapshot().check_remote_unused(remote.id).map_err(refusal)?;
        // With no rule left, each is withdrawn.
        self.store.retry_failures(remote.id).await.map_err(|error| error.to_string())?;
        let chores = |backlog: &Backlog| {
            if abandon_backlog { 0 } else { backlog.tiering_entries + backlog.replications }
        };
        let mut backlog = self.store.backlog(remote.id).await;
        for _ in 0..ROUNDS {
            if backlog.pool_copies == 0 {
                backlog = self.hurry(remote.id, chores).await;
            }
        }
        if backlog.pool_copies > 0 {
            let count = backlog.pool_copies;
            return Err(refusal(format!(
                "it still holds {count} object(s); `penstock ilm run` brings them back"
            )));
        } else if chores(&backlog) > 0 {
            let (count, cause) =
                (chores(&backlog), backlog.last_fault.unwrap_or_else(|| "they are being read".into()));
            return Err(refusal(format!(
                "{count} object(s) or upload(s) have yet to be deleted from it ({cause}); --abandon-backlog leaves them there"
            )));
        }
        let (record, id) = (self.remote_record(&remote), remote.id);
        self.catalog.remove_remote(remote).await.map_err(|error| refusal(error.to_string()))?;
        self.store.retry_now(id).await;
        Ok(vec![record])
    }

    /// Waits until every chore has been tried once more, or none is left of those that `count`.
    async fn hurry(&self, remote: RemoteId, count: impl Fn(&Backlog) -> u64) -> Backlog {
        if count(&self.store.backlog(remote).await) > 0 {
            self.store.retry_now(remote).await;
        }
        loop {
            match self.store.backlog(remote).await {
                backlog if count(&backlog) > 0 && backlog.is_retrying_now => clock::sleep(POLL).await,
                backlog => return backlog,
            }
        }
    }

    /// Has every chore for a cloud pool tried, and gives how many are left, and what holds one up.
    pub(super) async fn until_pools_are_tended(&self) -> (u64, Option<String>) {
        let (mut left, mut obstacle) = (0, None);
        for _ in 0..ROUNDS {
            (left, obstacle) = (0, None);
            for remote in self.remotes() {
                let backlog = self.hurry(remote.id, |backlog| backlog.tiering_entries).await;
                left += backlog.tiering_entries;
                let cause = backlog.last_fault.filter(|_| backlog.tiering_entries > 0);
                obstacle = obstacle.or(cause.map(|cause| format!("{}: {cause}", remote.name)));
            }
        }
        (left, obstacle)
    }

    fn remote_record(&self, remote: &Remote) -> Value {
        let snapshot = self.catalog.snapshot();
        let tenants = remote.tenants.iter().filter_map(|&id| Some(snapshot.tenant(id)?.name.clone()));
        json!({
            "name": remote.name,
            "kind": kind_name(remote.kind),
            "url": remote.url,
            "bucket": remote.bucket,
            "addressing": if remote.is_virtual_hosted { "virtual" } else { "path" },
            "region": remote.region,
            "access_key": remote.access_key,
            "storage_class": remote.storage_class,
            "tenants": Vec::from_iter(tenants),
            "own_ca": remote.ca.is_some(),
            "bandwidth_bytes": remote.bandwidth,
            "timeout_seconds": remote.timeout_seconds,
            "part_size_bytes": remote.part_size,
        })
    }

    fn failure_record(&self, RemoteFailure { name, version, time, reason, .. }: &RemoteFailure) -> Value {
        json!({
            "bucket": self.catalog.snapshot().bucket_with_id(name.bucket).map(|bucket| &bucket.name),
            "key": name.key,
            "version": version.id.to_string(),
            "time": reports::time(*time),
            "reason": reason,
        })
    }
}

pub(super) fn backlog_record((remote, backlog): &(Remote, Backlog)) -> Value {
    json!({
        "name": remote.name,
        "kind": kind_name(remote.kind),
        "url": remote.url,
        "pending": backlog.replications,
        "pending_bytes": backlog.replication_bytes,
        "failed": backlog.failures,
        "held_up": backlog.retries,
        "pooled_objects": backlog.pool_copies,
        "pooled_bytes": backlog.pool_bytes,
        "pool_backlog": backlog.tiering_entries,
        "last_fault": backlog.last_fault,
    })
}
