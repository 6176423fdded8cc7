//! Runs one outbox entry of replication, and tells a refusal, which ends the entry, from an outage, which
//! doesn't.

use super::source::{Payload, open_payload};
use super::{cross_grid, s3_target};
use crate::catalog::RemoteKind;
use crate::jobs::outbox::{Attempt, RetryReason};
use crate::remote::{Error, RemoteClient};
use crate::schema::{EncryptionKind, Version};
use crate::shard::outbox::{ReplicationOutcome, finish_replication};
use crate::store::is_pool_key;

/// Brings the remote up to date with one version or delete marker. Then it has the shard record the outcome
/// and remove the entry.
pub async fn replicate(
    attempt: &mut Attempt<'_>,
    version: Version,
    is_noncurrent: bool,
) -> Result<(), RetryReason> {
    let client = attempt.client()?;
    let outcome = match (open_payload(attempt, version, is_noncurrent).await?, &client) {
        (Ok(payload), Some(client)) => deliver(attempt, client, &payload).await?,
        (Ok(_), None) => ReplicationOutcome::Withdrawn,
        (Err(outcome), _) => outcome,
    };
    if let Some(client) = client {
        match attempt.abort_upload(&client, &attempt.loaded.entry.name.key.clone()).await {
            // A failed abort is retried until it counts as a failure. Then the upload is left on the remote.
            Err(error) if !attempt.after_failure(&error).0.is_failure => return Err(error.into()),
            _ => {}
        }
    }
    if let ReplicationOutcome::Refused { reason, .. } = &outcome {
        attempt.warn(reason, true);
    }
    Ok(finish_replication(&attempt.context.queue.shard, &attempt.loaded, version, outcome).await?)
}

/// Sends the payload. An error that is permanent, or has lasted long enough to count as a failure, becomes
/// the outcome `Refused`.
async fn deliver(
    attempt: &mut Attempt<'_>,
    client: &RemoteClient,
    payload: &Payload,
) -> Result<ReplicationOutcome, RetryReason> {
    let mut result = send(attempt, client, payload).await;
    // A request that was corrupted on its way is refused too, so a refusal counts only if it happens twice.
    if result.as_ref().is_err_and(|error| !error.is_retryable()) {
        attempt.is_in_doubt = true;
        result = send(attempt, client, payload).await;
    }
    let sent = match payload {
        Payload::Marker(_) => None,
        Payload::Object(source) => Some((source.object.head.data(), source.state.revision)),
    };
    match (result, sent) {
        (Ok(target_version_id), Some(sent)) => Ok(ReplicationOutcome::Replicated { sent, target_version_id }),
        (Ok(_), None) => Ok(ReplicationOutcome::Done),
        (Err(error), _) if error.is_retryable() && !attempt.after_failure(&error).0.is_failure => {
            Err(error.into())
        }
        (Err(error), sent) => Ok(ReplicationOutcome::Refused { sent, reason: error.to_string() }),
    }
}

/// Returns the id that an S3 target has given the version, if that is known.
async fn send(
    attempt: &mut Attempt<'_>,
    client: &RemoteClient,
    payload: &Payload,
) -> Result<Option<String>, Error> {
    let (key, is_grid) = (attempt.loaded.entry.name.key.clone(), client.remote().kind == RemoteKind::Grid);
    if is_pool_key(&key) {
        return Err(Error::Unsuitable("its key is kept for cloud pools".into()));
    } else if is_grid {
        client.check_accepts_replicas().await?;
    }
    match payload {
        Payload::Marker(marker) if is_grid => {
            cross_grid::send_marker(client, &key, *marker).await.map(|()| None)
        }
        Payload::Marker(_) => s3_target::send_marker(attempt, client, &key).await.map(|()| None),
        Payload::Object(source)
            if source.object.head.attributes.encryption() == Some(EncryptionKind::Customer) =>
        {
            Err(Error::Unsuitable(
                "it is encrypted with a customer's key, which the node does not have".into(),
            ))
        }
        Payload::Object(source) if is_grid => {
            cross_grid::send_version(attempt, client, &key, source).await.map(|()| None)
        }
        Payload::Object(source) => s3_target::send_version(attempt, client, &key, source).await,
    }
}
