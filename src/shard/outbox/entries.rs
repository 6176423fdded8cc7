//! Keeps a shard's queues of chores, and its counts of what each remote has or awaits.

use serde::de::DeserializeOwned;

use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::schema::{
    DataId, QueueEntry, QueueEntryKind, RemoteCounter, RemoteFailure, RetryState, Version, keys,
};
use crate::shard::change::Change;
use crate::shard::shard::Shard;

#[derive(Clone, Debug)]
pub struct LoadedEntry {
    pub remote: RemoteId,
    /// Its place in the queue: a later chore has a greater id.
    pub id: DataId,
    pub entry: QueueEntry,
    /// Only for a chore that was read by its id.
    pub retry_state: Option<RetryState>,
}

/// The rows of one remote's chores or failures that follow `after`.
pub async fn remote_rows<T: DeserializeOwned>(
    shard: &Shard,
    kind: &[u8],
    remote: RemoteId,
    after: Option<DataId>,
    limit: usize,
) -> Result<Vec<(DataId, T)>, Fault> {
    let prefix = keys::remote_prefix(kind, remote);
    let from = after.map_or_else(|| prefix.clone(), |id| after_key(&[&prefix[..], &id.to_bytes()].concat()));
    let (mut rows, mut found) = (shard.index.scan(&from, &after_prefix(&prefix)).await?, Vec::new());
    while found.len() < limit
        && let Some((key, value)) = rows.next().await?
    {
        found.push((keys::trailing_id(key)?, row::decode(value)?));
    }
    Ok(found)
}

/// Adds the removal of an entry to `change`, with its retry state and its share of the counters.
pub fn remove_entry(change: &mut Change, queued: &LoadedEntry) {
    change.count_for_remote(queued.remote, queued.entry.counters(), -1);
    change.batch.delete(&keys::queue_entry(queued.remote, queued.id));
    clear_retry_state(change, queued);
}

/// Removes an entry in a record of its own.
pub async fn commit_removal(shard: &Shard, queued: &LoadedEntry) -> Result<(), Fault> {
    let mut change = Change::default();
    remove_entry(&mut change, queued);
    shard.commit(change).await
}

pub fn retry_state_prefix(queued: &LoadedEntry) -> Vec<u8> {
    keys::retry_states_of(queued.remote, queued.entry.is_replication(), &queued.entry.name)
}

pub fn retry_state_key(queued: &LoadedEntry) -> Vec<u8> {
    [&retry_state_prefix(queued)[..], &queued.id.to_bytes()].concat()
}

pub fn add_retry_state(change: &mut Change, queued: &LoadedEntry, retry_state: &RetryState) {
    change.count_for_remote(queued.remote, [(RemoteCounter::Retries, 1)], 1);
    change.put(&retry_state_key(queued), retry_state);
    if retry_state.is_failure {
        let version = match queued.entry.kind {
            QueueEntryKind::Replicate { version, .. } => version,
            QueueEntryKind::Tier { version: id, .. } => Version { id, ..Version::default() },
            QueueEntryKind::DeletePoolCopy { .. } => Version::default(),
        };
        let (name, reason) = (queued.entry.name.clone(), retry_state.reason.clone());
        let failure = RemoteFailure {
            name,
            version,
            time: retry_state.first_failed,
            reason,
            via: queued.entry.via.clone(),
        };
        change.add_failure(queued.remote, queued.id, &failure);
    }
}

pub fn clear_retry_state(change: &mut Change, queued: &LoadedEntry) {
    let Some(retry_state) = &queued.retry_state else { return };
    change.count_for_remote(queued.remote, [(RemoteCounter::Retries, 1)], -1);
    change.batch.delete(&retry_state_key(queued));
    if retry_state.is_failure {
        change.remove_failure(queued.remote, queued.id);
    }
}

/// Among the remote's rows with that prefix. It comes with its chore's id.
pub async fn first_retry_state(
    shard: &Shard,
    remote: RemoteId,
    prefix: &[u8],
) -> Result<Option<(DataId, RetryState)>, Fault> {
    if !has_retry_states(shard, remote) {
        return Ok(None);
    }
    let mut rows = shard.index.scan(prefix, &after_prefix(prefix)).await?;
    rows.next().await?.map(|(key, value)| Ok((keys::trailing_id(key)?, row::decode(value)?))).transpose()
}

/// Nearly always there are none, and then no chore has to look for one.
pub fn has_retry_states(shard: &Shard, remote: RemoteId) -> bool {
    shard.index.counters().get(RemoteCounter::Retries.id(remote)) > 0
}
