//! The operator's commands for remotes, and for the work that waits for them.

use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::command::{RemoteCommand, RemoteSettings, Reply};
use super::wait::POLL_INTERVAL;
use crate::admin::context::AdminContext;
use crate::admin::status::{self, backlog_json, remote_kind_name, rfc3339};
use crate::catalog::{Remote, RemoteId};
use crate::remote::{self, DEFAULT_PART_SIZE, DEFAULT_TIMEOUT_SECONDS};
use crate::runtime::clock;
use crate::schema::RemoteFailure;
use crate::shard::outbox::Backlog;

const MAX_FAILURES_LISTED: usize = 1000;
/// How many times a command has the queues retried. Finishing one queue entry may add another: for the next
/// pool, or to delete a copy.
const RETRY_ROUNDS: usize = 2;

pub async fn execute(context: &AdminContext, command: RemoteCommand) -> Reply {
    match command {
        RemoteCommand::Add { name, kind, bucket, settings } => {
            let (timeout_seconds, part_size) = (DEFAULT_TIMEOUT_SECONDS, DEFAULT_PART_SIZE);
            let new = Remote { name, kind, bucket, timeout_seconds, part_size, ..Remote::default() };
            let _guard = context.change_lock.acquire().await;
            save_remote(context, new, Zeroizing::default(), *settings).await
        }
        RemoteCommand::Change { name, settings } => {
            let _guard = context.change_lock.acquire().await;
            let secret = context.catalog.snapshot().remote_named(&name)?.secret.clone();
            save_remote(context, find_remote(context, &name)?, secret, *settings).await
        }
        RemoteCommand::List => {
            Ok(context.remotes().iter().map(|remote| remote_json(context, remote)).collect())
        }
        RemoteCommand::Status => Ok(status::backlogs(context).await.iter().map(backlog_json).collect()),
        RemoteCommand::Test(name) => {
            let client = context
                .store
                .remote_client(find_remote(context, &name)?.id)
                .map_err(|error| error.to_string())?;
            let tried = remote::self_test(&client)
                .await
                .map_err(|cause| format!("the remote {name:?} fails: {cause}"))?;
            Ok(vec![json!({"name": name, "result": tried})])
        }
        RemoteCommand::Remove { name, abandon_backlog } => {
            remove_remote(context, &name, abandon_backlog).await
        }
        RemoteCommand::Failures(name) => {
            let failures =
                context.store.outboxes().failures(find_remote(context, &name)?.id, MAX_FAILURES_LISTED).await;
            Ok(failures
                .map_err(|fault| fault.to_string())?
                .iter()
                .map(|failure| failure_json(context, failure))
                .collect())
        }
        RemoteCommand::Retry(name) => {
            let (_guard, id) = (context.change_lock.acquire().await, find_remote(context, &name)?.id);
            let queued =
                context.store.outboxes().retry_failures(id).await.map_err(|error| error.to_string())?;
            context.store.outboxes().retry_now(id).await;
            Ok(vec![json!({"name": name, "queued": queued})])
        }
        RemoteCommand::Backfill { bucket: name } => {
            let bucket = context
                .catalog
                .snapshot()
                .bucket(&name)
                .ok_or_else(|| format!("there is no bucket {name:?}"))?;
            if !bucket.settings.replication.is_configured() {
                return Err(format!("the bucket {name:?} has no replication rules"));
            }
            let queued =
                context.store.outboxes().backfill(bucket.id).await.map_err(|error| error.to_string())?;
            Ok(vec![json!({"bucket": name, "queued": queued})])
        }
    }
}

fn find_remote(context: &AdminContext, name: &str) -> Result<Remote, String> {
    Ok(context.catalog.snapshot().remote_named(name)?.remote.clone())
}

async fn save_remote(
    context: &AdminContext,
    old: Remote,
    secret: Zeroizing<Vec<u8>>,
    new: RemoteSettings,
) -> Reply {
    let tenant = |name: &String| Ok::<_, String>(context.catalog.snapshot().tenant_named(name)?.id);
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
    context.catalog.put_remote(remote, secret).await.map_err(|error| error.to_string())?;
    let remote = find_remote(context, &name)?;
    context.store.outboxes().retry_now(remote.id).await;
    Ok(vec![remote_json(context, &remote)])
}

async fn remove_remote(context: &AdminContext, name: &str, abandon_backlog: bool) -> Reply {
    let (_guard, remote) = (context.change_lock.acquire().await, find_remote(context, name)?);
    let refusal = |cause: String| format!("the remote {name:?} can't be removed: {cause}");
    context.catalog.snapshot().check_remote_unused(remote.id).map_err(refusal)?;
    // Queues the refused changes again. No rule names this remote any more, so each is then dropped.
    context.store.outboxes().retry_failures(remote.id).await.map_err(|error| error.to_string())?;
    let pending = |backlog: &Backlog| {
        if abandon_backlog { 0 } else { backlog.tiering_entries + backlog.replications }
    };
    let mut backlog = context.store.outboxes().backlog(remote.id).await;
    for _ in 0..RETRY_ROUNDS {
        if backlog.pool_copies == 0 {
            backlog = retry_and_wait(context, remote.id, pending).await;
        }
    }
    if backlog.pool_copies > 0 {
        let count = backlog.pool_copies;
        return Err(refusal(format!(
            "it still holds {count} object(s); `penstock ilm run` brings them back"
        )));
    } else if pending(&backlog) > 0 {
        let (count, cause) =
            (pending(&backlog), backlog.last_fault.unwrap_or_else(|| "they are being read".into()));
        return Err(refusal(format!(
            "{count} object(s) or upload(s) have yet to be deleted from it ({cause}); --abandon-backlog leaves them there"
        )));
    }
    let (removed, id) = (remote_json(context, &remote), remote.id);
    context.catalog.remove_remote(remote).await.map_err(|error| refusal(error.to_string()))?;
    context.store.outboxes().retry_now(id).await;
    Ok(vec![removed])
}

/// Has the remote's queue retried now. Waits until every entry has been tried once more, or until `count`,
/// which picks the entries that matter out of the backlog, reaches 0.
async fn retry_and_wait(
    context: &AdminContext,
    remote: RemoteId,
    count: impl Fn(&Backlog) -> u64,
) -> Backlog {
    if count(&context.store.outboxes().backlog(remote).await) > 0 {
        context.store.outboxes().retry_now(remote).await;
    }
    loop {
        match context.store.outboxes().backlog(remote).await {
            backlog if count(&backlog) > 0 && backlog.is_retrying_now => clock::sleep(POLL_INTERVAL).await,
            backlog => return backlog,
        }
    }
}

/// Has every tiering entry of every remote tried. Returns how many are left, and a fault that holds one of
/// them up.
pub async fn retry_tiering(context: &AdminContext) -> (u64, Option<String>) {
    let (mut left, mut last_fault) = (0, None);
    for _ in 0..RETRY_ROUNDS {
        (left, last_fault) = (0, None);
        for remote in context.remotes() {
            let backlog = retry_and_wait(context, remote.id, |backlog| backlog.tiering_entries).await;
            left += backlog.tiering_entries;
            let cause = backlog.last_fault.filter(|_| backlog.tiering_entries > 0);
            last_fault = last_fault.or(cause.map(|cause| format!("{}: {cause}", remote.name)));
        }
    }
    (left, last_fault)
}

fn remote_json(context: &AdminContext, remote: &Remote) -> Value {
    let snapshot = context.catalog.snapshot();
    let tenants = remote.tenants.iter().filter_map(|&id| Some(snapshot.tenant(id)?.name.clone()));
    json!({
        "name": remote.name,
        "kind": remote_kind_name(remote.kind),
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

fn failure_json(
    context: &AdminContext,
    RemoteFailure { name, version, time, reason, .. }: &RemoteFailure,
) -> Value {
    json!({
        "bucket": context.catalog.snapshot().bucket_with_id(name.bucket).map(|bucket| &bucket.name),
        "key": name.key,
        "version": version.id.to_string(),
        "time": rfc3339(*time),
        "reason": reason,
    })
}
