//! One shard's queue for one remote, as that queue's worker reads and updates it.

use std::rc::Rc;

use super::entries::{
    LoadedEntry, add_retry_state, clear_retry_state, commit_removal, first_retry_state, has_retry_states,
    remote_rows, retry_state_key, retry_state_prefix,
};
use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::schema::{DataId, RetryState, keys};
use crate::shard::change::Change;
use crate::shard::job_state::QueueSignals;
use crate::shard::shard::Shard;

/// A worker's access to its queue. Only one exists for each queue.
pub struct QueueHandle {
    pub shard: Rc<Shard>,
    pub remote: RemoteId,
    pub signals: Rc<QueueSignals>,
}

impl QueueHandle {
    /// Takes the shard's queues that have no worker yet. The caller must start one for each.
    pub fn take_new(shard: &Rc<Shard>) -> impl Iterator<Item = Self> {
        let queues = shard.outbox.take_queues_without_worker().into_iter();
        queues.map(|(remote, signals)| Self { shard: shard.clone(), remote, signals })
    }

    /// Returns an id that is greater than that of every entry so far.
    pub fn horizon(&self) -> DataId {
        self.shard.new_id()
    }

    /// Reads up to `limit` entries whose ids are greater than `after`, without their retry states.
    pub async fn entries(&self, after: Option<DataId>, limit: usize) -> Result<Vec<LoadedEntry>, Fault> {
        let rows = remote_rows(&self.shard, keys::OUTBOX, self.remote, after, limit).await?;
        Ok(rows
            .into_iter()
            .map(|(id, entry)| LoadedEntry { remote: self.remote, id, entry, retry_state: None })
            .collect())
    }

    /// Reads one entry, with its retry state.
    pub async fn entry(&self, id: DataId) -> Result<Option<LoadedEntry>, Fault> {
        let Some(entry) = self.shard.get(&keys::queue_entry(self.remote, id)).await? else { return Ok(None) };
        let mut queued = LoadedEntry { remote: self.remote, id, entry, retry_state: None };
        if has_retry_states(&self.shard, self.remote) {
            queued.retry_state = self.shard.get(&retry_state_key(&queued)).await?;
        }
        Ok(Some(queued))
    }

    /// Whether a replication entry must wait for an earlier one of the same key that is being retried.
    /// Tiering entries may overtake each other.
    pub async fn is_blocked(&self, queued: &LoadedEntry) -> Result<bool, Fault> {
        if !queued.entry.is_replication() || !has_retry_states(&self.shard, queued.remote) {
            return Ok(false);
        }
        Ok(first_retry_state(&self.shard, queued.remote, &retry_state_prefix(queued))
            .await?
            .is_some_and(|(id, _)| id < queued.id))
    }

    /// Stores the entry as it is now, and replaces the retry state that it was read with.
    pub async fn set_retry_state(
        &self,
        queued: &LoadedEntry,
        retry_state: Option<RetryState>,
    ) -> Result<(), Fault> {
        let mut change = Change::default();
        change.put(&keys::queue_entry(queued.remote, queued.id), &queued.entry);
        clear_retry_state(&mut change, queued);
        retry_state.iter().for_each(|retry_state| add_retry_state(&mut change, queued, retry_state));
        self.shard.commit(change).await
    }

    /// Stores the entry as it is now, for example with the multipart upload that has been begun for it.
    pub async fn save(&self, queued: &LoadedEntry) -> Result<(), Fault> {
        self.shard.put(&keys::queue_entry(self.remote, queued.id), &queued.entry).await
    }

    pub async fn remove(&self, queued: &LoadedEntry) -> Result<(), Fault> {
        commit_removal(&self.shard, queued).await
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::catalog::BucketId;
    use crate::index::fixture::formatted;
    use crate::runtime::spawn_with_result;
    use crate::schema::{ObjectName, QueueEntry, QueueEntryKind, Version};
    use crate::shard::fixture::{until_idle, with_shard};

    /// Queues the replication of each key, in order.
    async fn enqueue(shard: &Shard, keys: &[&str]) {
        let mut change = Change::default();
        for key in keys {
            let kind = QueueEntryKind::Replicate {
                version: Version::default(),
                may_exist: false,
                is_noncurrent: false,
            };
            let name = ObjectName { bucket: BucketId(1), key: key.to_string() };
            let entry =
                QueueEntry { name, kind, bytes: 1, upload: None, deferred: None, via: Default::default() };
            change.queue(RemoteId(1), entry);
        }
        shard.commit(change).await.unwrap();
    }

    async fn blocked(queue: &QueueHandle) -> Vec<bool> {
        let mut blocked = Vec::new();
        for entry in queue.entries(None, 10).await.unwrap() {
            blocked.push(queue.is_blocked(&entry).await.unwrap());
        }
        blocked
    }

    #[test]
    fn an_entry_that_is_being_retried_blocks_only_later_entries_of_its_key() {
        with_shard(&formatted(0), async |shard| {
            enqueue(&shard, &["a", "a", "ab", "a"]).await;
            let queue = QueueHandle::take_new(&shard).next().unwrap();
            let second = queue.entries(None, 10).await.unwrap().remove(1);
            queue.set_retry_state(&second, Some(RetryState::blocked())).await.unwrap();
            assert_eq!(blocked(&queue).await, [false, false, false, true]);

            queue.remove(&queue.entry(second.id).await.unwrap().unwrap()).await.unwrap();
            assert_eq!(blocked(&queue).await, [false; 3]);
            assert!(!has_retry_states(&shard, queue.remote));
        });
    }

    #[test]
    fn a_committed_entry_wakes_the_worker() {
        with_shard(&formatted(0), async |shard| {
            let signals = shard.outbox.queue(RemoteId(1));
            let worker = spawn_with_result(async move {
                signals.changed.wait_until(|| signals.has_new_entries.get()).await
            });
            until_idle().await;
            enqueue(&shard, &["a"]).await;
            until_idle().await;
            assert!(worker.now_or_never().is_some());
        });
    }
}
