//! The rows that say which chores are held up, and why.

use super::entries::LoadedEntry;
use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::index::{after_prefix, row};
use crate::schema::{DataId, QueueEntryKind, RemoteCounter, RemoteFailure, RetryState, Version, keys};
use crate::shard::Shard;
use crate::shard::change::Change;

fn prefix_of(queued: &LoadedEntry) -> Vec<u8> {
    keys::retry_states_of(queued.remote, queued.entry.is_replication(), &queued.entry.name)
}

fn key_of(queued: &LoadedEntry) -> Vec<u8> {
    [&prefix_of(queued)[..], &queued.id.to_bytes()].concat()
}

impl Change {
    fn add_stall(&mut self, queued: &LoadedEntry, retry_state: &RetryState) {
        self.count_for_remote(queued.remote, [(RemoteCounter::Retries, 1)], 1);
        self.put(&key_of(queued), retry_state);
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
            self.add_failure(queued.remote, queued.id, &failure);
        }
    }

    pub fn end_stall(&mut self, queued: &LoadedEntry) {
        let Some(retry_state) = &queued.retry_state else { return };
        self.count_for_remote(queued.remote, [(RemoteCounter::Retries, 1)], -1);
        self.batch.delete(&key_of(queued));
        if retry_state.is_failure {
            self.remove_failure(queued.remote, queued.id);
        }
    }
}

impl Shard {
    /// Nearly always there are none, and then no chore has to look for one.
    fn has_stalls(&self, remote: RemoteId) -> bool {
        self.index.counters().get(RemoteCounter::Retries.id(remote)) > 0
    }

    pub async fn stall_of(&self, queued: &LoadedEntry) -> Result<Option<RetryState>, Fault> {
        if self.has_stalls(queued.remote) { self.row(&key_of(queued)).await } else { Ok(None) }
    }

    /// Among the remote's rows with that prefix. It comes with its chore's id.
    pub async fn first_stall(
        &self,
        remote: RemoteId,
        prefix: &[u8],
    ) -> Result<Option<(DataId, RetryState)>, Fault> {
        if !self.has_stalls(remote) {
            return Ok(None);
        }
        let mut rows = self.index.scan(prefix, &after_prefix(prefix)).await?;
        rows.next().await?.map(|(key, value)| Ok((keys::trailing_id(key)?, row::decode(value)?))).transpose()
    }

    /// Whether a shipment must wait for an earlier one of its key. A pool's chores may pass each other.
    pub async fn is_held_back(&self, queued: &LoadedEntry) -> Result<bool, Fault> {
        if !queued.entry.is_replication() || !self.has_stalls(queued.remote) {
            return Ok(false);
        }
        Ok(self.first_stall(queued.remote, &prefix_of(queued)).await?.is_some_and(|(id, _)| id < queued.id))
    }

    /// Records the chore as it is, with this stall in place of the one that it was read with.
    pub async fn set_stall(
        &self,
        queued: &LoadedEntry,
        retry_state: Option<RetryState>,
    ) -> Result<(), Fault> {
        let mut change = Change::default();
        change.put(&keys::queue_entry(queued.remote, queued.id), &queued.entry);
        change.end_stall(queued);
        retry_state.iter().for_each(|retry_state| change.add_stall(queued, retry_state));
        self.commit(change).await
    }
}
