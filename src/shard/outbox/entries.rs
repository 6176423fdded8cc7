//! The rows of the outbox: entries, and the retry states of those that have failed or are blocked.
//!
//! A retry state's key begins with its object's name, so that an entry can find the earlier entries of its
//! key that it must not overtake.

use serde::de::DeserializeOwned;

use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::schema::{
    DataId, QueueEntry, QueueEntryKind, RemoteCounter, RemoteFailure, RetryState, Version, keys,
};
use crate::shard::change::Change;
use crate::shard::shard::Shard;

/// An entry that has been read from a remote's queue.
#[derive(Clone, Debug)]
pub struct LoadedEntry {
    pub remote: RemoteId,
    /// The entry's position in the queue. A later entry has a greater id.
    pub id: DataId,
    pub entry: QueueEntry,
    /// Filled in only if the entry was read by its id.
    pub retry_state: Option<RetryState>,
}

/// Reads up to `limit` of a remote's entries or failures, as `kind` says, whose ids are greater than `after`.
pub async fn remote_rows<T: DeserializeOwned>(
    shard: &Shard,
    kind: &[u8],
    remote: RemoteId,
    after: Option<DataId>,
    limit: usize,
) -> Result<Vec<(DataId, T)>, Fault> {
    let prefix = keys::remote_prefix(kind, remote);
    let from = after.map_or_else(|| prefix.clone(), |id| after_key(&[&prefix[..], &id.to_bytes()].concat()));
    let (mut rows, mut found) = (shard.scan(&from, &after_prefix(&prefix)).await?, Vec::new());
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

/// If the state counts as a failure, this also adds the failure's row, for the operator to see.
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

/// Removes the retry state that the entry was read with, if any, and its failure.
pub fn clear_retry_state(change: &mut Change, queued: &LoadedEntry) {
    let Some(retry_state) = &queued.retry_state else { return };
    change.count_for_remote(queued.remote, [(RemoteCounter::Retries, 1)], -1);
    change.batch.delete(&retry_state_key(queued));
    if retry_state.is_failure {
        change.remove_failure(queued.remote, queued.id);
    }
}

/// Finds the remote's first retry state whose key begins with `prefix`, and returns it with its entry's id.
pub async fn first_retry_state(
    shard: &Shard,
    remote: RemoteId,
    prefix: &[u8],
) -> Result<Option<(DataId, RetryState)>, Fault> {
    if !has_retry_states(shard, remote) {
        return Ok(None);
    }
    let mut rows = shard.scan(prefix, &after_prefix(prefix)).await?;
    rows.next().await?.map(|(key, value)| Ok((keys::trailing_id(key)?, row::decode(value)?))).transpose()
}

/// Checks a counter in memory. Nearly always there are no retry states, and then no entry has to look for
/// one.
pub fn has_retry_states(shard: &Shard, remote: RemoteId) -> bool {
    shard.index.counters().get(RemoteCounter::Retries.id(remote)) > 0
}
