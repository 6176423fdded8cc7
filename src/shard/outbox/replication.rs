//! Records how the replication of a version has ended, and queues versions again at the operator's request.

use super::entries::{LoadedEntry, commit_removal, remove_entry};
use crate::catalog::RemoteId;
use crate::runtime::clock;
use crate::schema::{
    DataId, ObjectName, QueueEntry, QueueEntryKind, RemoteFailure, ReplicationState, StoredVersion, Version,
    Via, keys,
};
use crate::shard::change::Change;
use crate::shard::error::StoreError;
use crate::shard::objects::{VersionTransaction, queue_replication};
use crate::shard::shard::Shard;

/// How a replication entry has ended. `sent` is the data id and the revision that were sent.
pub enum ReplicationOutcome {
    /// There was nothing to send, or a delete marker has been sent.
    Done,
    Replicated {
        sent: (DataId, u32),
        /// The version id that an S3 target gave it.
        target_version_id: Option<String>,
    },
    /// The remote has refused it, or keeps failing at it. A delete marker has no `sent`.
    Refused { sent: Option<(DataId, u32)>, reason: String },
    /// The version is not to be sent after all, and no longer has a status for this remote.
    Withdrawn,
}

/// Removes the entry from its queue, and records the outcome in the version's head, in one record.
pub async fn finish_replication(
    shard: &Shard,
    queued: &LoadedEntry,
    version: Version,
    outcome: ReplicationOutcome,
) -> Result<(), StoreError> {
    let (name, remote) = (&queued.entry.name, queued.remote);
    let mut transaction = match outcome {
        ReplicationOutcome::Done => return Ok(commit_removal(shard, queued).await?),
        _ => match VersionTransaction::begin(shard, name).await {
            Err(StoreError::NoSuchBucket) => return Ok(commit_removal(shard, queued).await?),
            transaction => transaction?,
        },
    };
    remove_entry(&mut transaction.change, queued);
    let via = queued.entry.via.clone();
    let failure = |reason| RemoteFailure { name: name.clone(), version, time: clock::wall(), reason, via };
    let old = match (transaction.find_exactly(version).await?, &outcome) {
        (Some(StoredVersion::Object(head)), _) if head.replication(remote).is_some() => head,
        (Some(StoredVersion::Marker(_)), ReplicationOutcome::Refused { reason, .. }) => {
            transaction.change.add_failure(remote, queued.id, &failure(reason.clone()));
            return transaction.commit().await;
        }
        _ => return transaction.commit().await,
    };
    let (mut new, data) = (old.clone(), old.segment.data);
    let states = &mut new.remote_state_mut().replications;
    let at = states.iter().position(|state| state.remote == remote).expect("the head has one");
    match outcome {
        ReplicationOutcome::Replicated { sent: (sent_data, revision), target_version_id }
            if sent_data == data =>
        {
            states[at] = ReplicationState {
                replicated_revision: Some(revision),
                target_version_id,
                failure: None,
                ..states[at]
            };
        }
        ReplicationOutcome::Refused { sent, reason } if sent == Some((data, states[at].revision)) => {
            states[at].failure = Some(queued.id);
            transaction.change.add_failure(remote, queued.id, &failure(reason));
        }
        ReplicationOutcome::Withdrawn => drop(states.remove(at)),
        // The version has changed meanwhile, and that change has its own entry.
        _ => return transaction.commit().await,
    }
    transaction.rewrite(&old, new, false)?;
    transaction.commit().await
}

/// Queues a failed replication again. Returns false if the failure or its version no longer exists.
pub async fn retry_failure(
    shard: &Shard,
    remote: RemoteId,
    id: DataId,
    RemoteFailure { name, version, via, .. }: &RemoteFailure,
) -> Result<bool, StoreError> {
    // A tiering entry stays in the queue when it fails. It needs no new entry, and removes its failure when
    // it succeeds.
    if shard.contains(&keys::queue_entry(remote, id)).await? {
        return Ok(true);
    }
    let mut transaction = match VersionTransaction::begin(shard, name).await {
        Err(StoreError::NoSuchBucket) => None,
        transaction => Some(transaction?),
    };
    if !shard.contains(&keys::failure(remote, id)).await? {
        return Ok(false);
    }
    let stored = match &transaction {
        Some(transaction) => transaction.find_exactly(*version).await?,
        None => None,
    };
    let Some((mut transaction, stored)) = transaction.take_if(|_| stored.is_some()).zip(stored) else {
        let mut change = Change::default();
        change.remove_failure(remote, id);
        return Ok(shard.commit(change).await.map(|()| false)?);
    };
    let bytes = stored.object().map_or(0, |head| head.summary.size);
    let kind = QueueEntryKind::Replicate {
        version: *version,
        may_exist: true,
        is_noncurrent: !transaction.is_current(*version),
    };
    transaction.change.queue(remote, QueueEntry { via: via.clone(), ..QueueEntry::new(name, kind, bytes) });
    match stored.object().filter(|head| head.replication(remote).is_some_and(|own| own.failure == Some(id))) {
        Some(old) => {
            let mut new = old.clone();
            let states = new.remote_state_mut().replications.iter_mut();
            states.filter(|own| own.remote == remote).for_each(|own| own.failure = None);
            transaction.rewrite(old, new.into(), false)?;
        }
        None => transaction.change.remove_failure(remote, id),
    }
    transaction.commit().await.map(|()| true)
}

/// Queues a version that is older than the replication rules that match it. Returns for how many remotes.
pub async fn backfill_version(shard: &Shard, name: &ObjectName, version: Version) -> Result<u64, StoreError> {
    shard.index.ensure_can_grow().await?;
    let mut transaction = VersionTransaction::begin(shard, name).await?;
    let (bucket, is_current) = (transaction.bucket.clone(), transaction.is_current(version));
    let replication = &bucket.settings.replication;
    match transaction.find_exactly(version).await? {
        Some(StoredVersion::Marker(_)) if replication.is_cross_grid => {
            transaction.replicate_marker(version, &Via::default())
        }
        // An S3 target gets only current versions, since an older one would hide the newer ones there.
        Some(StoredVersion::Object(old))
            if !old.is_replica() && (replication.is_cross_grid || is_current) =>
        {
            let mut new = old.clone();
            // Since the operator asks for it, the version also goes back to the bucket that it came from,
            // which may have lost it.
            new.origins = None;
            for rule in replication.rules_for(&name.key, &old.attributes.tags) {
                if old.replication(rule.remote).is_none() {
                    let (remote, is_grid) = (rule.remote, replication.is_cross_grid);
                    new.remote_state_mut().replications.push(ReplicationState {
                        remote,
                        is_grid,
                        ..ReplicationState::default()
                    });
                    queue_replication(
                        &mut transaction.change,
                        name,
                        remote,
                        version,
                        old.summary.size,
                        true,
                        is_current,
                    );
                }
            }
            if !transaction.change.queue_entries.is_empty() {
                transaction.rewrite(&old, new, false)?;
            }
        }
        _ => {}
    }
    let queued = transaction.change.queue_entries.len() as u64;
    transaction.commit().await.map(|()| queued)
}
