//! Keeps a shard's queues of chores, and its counts of what each remote has or awaits.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::runtime::Signal;
use crate::schema::{
    DataId, Head, ObjectName, QueueEntry, QueueEntryKind, RemoteCounter, RemoteFailure, RetryState, keys,
};
use crate::shard::Shard;
use crate::shard::change::Change;

#[derive(Default)]
pub struct Queues(RefCell<BTreeMap<RemoteId, Rc<QueueSignals>>>);

impl Change {
    pub fn count_for_remote(
        &mut self,
        remote: RemoteId,
        counts: impl IntoIterator<Item = (RemoteCounter, u64)>,
        sign: i64,
    ) {
        counts.into_iter().for_each(|(counter, amount)| {
            self.batch.add_to_counter(counter.id(remote), sign * amount as i64)
        });
    }

    pub fn queue(&mut self, remote: RemoteId, entry: QueueEntry) {
        self.count_for_remote(remote, entry.counters(), 1);
        self.queue_entries.push((remote, entry));
    }

    pub fn end_chore(&mut self, queued: &LoadedEntry) {
        self.count_for_remote(queued.remote, queued.entry.counters(), -1);
        self.batch.delete(&keys::queue_entry(queued.remote, queued.id));
        self.end_stall(queued);
    }

    pub fn add_failure(&mut self, remote: RemoteId, id: DataId, failure: &RemoteFailure) {
        self.count_for_remote(remote, [(RemoteCounter::Failures, 1)], 1);
        self.put(&keys::failure(remote, id), failure);
    }

    pub fn remove_failure(&mut self, remote: RemoteId, id: DataId) {
        self.count_for_remote(remote, [(RemoteCounter::Failures, 1)], -1);
        self.batch.delete(&keys::failure(remote, id));
    }

    /// Sees to what `old` has on remotes, and `new` no longer has, or the other way round.
    pub fn settle_afar(&mut self, name: &ObjectName, old: &Head, new: Option<&Head>) {
        let copies = [old.pool_copy(), new.and_then(Head::pool_copy)];
        if copies[0].map(|copy| copy.id) != copies[1].map(|copy| copy.id) {
            let counts = [(RemoteCounter::PoolCopies, 1), (RemoteCounter::PoolBytes, old.summary.size)];
            if let Some(copy) = copies[0] {
                self.count_for_remote(copy.remote, counts, -1);
                self.queue(
                    copy.remote,
                    QueueEntry::new(
                        name,
                        QueueEntryKind::DeletePoolCopy { data: old.segment.data, copy: copy.id },
                        0,
                    ),
                );
            }
            if let Some(copy) = copies[1] {
                self.count_for_remote(copy.remote, counts, 1);
                self.queue(
                    copy.remote,
                    QueueEntry::new(name, QueueEntryKind::Tier { version: old.version.id, copy: copy.id }, 0),
                );
            }
        } else if let [Some(before), Some(copy)] = copies
            && copy.is_queued
            && !before.is_queued
        {
            self.queue(
                copy.remote,
                QueueEntry::new(name, QueueEntryKind::Tier { version: old.version.id, copy: copy.id }, 0),
            );
        }
        for state in old.replications() {
            let stays = |id: &DataId| new.and_then(|new| new.replication(state.remote)?.failure) == Some(*id);
            if let Some(id) = state.failure.filter(|id| !stays(id)) {
                self.remove_failure(state.remote, id);
            }
        }
    }
}

impl Shard {
    /// A remote that has been removed may still have some.
    pub fn find_queues(&self) {
        let remotes: Vec<_> = self
            .index
            .counters()
            .iter()
            .filter_map(|(counter, _)| RemoteCounter::remote_of(counter))
            .collect();
        remotes.into_iter().for_each(|remote| drop(self.queue_of(remote)));
    }

    pub fn queue_of(&self, remote: RemoteId) -> Rc<QueueSignals> {
        let new_queue = || {
            self.has_work.notify();
            Rc::default()
        };
        self.queues.0.borrow_mut().entry(remote).or_insert_with(new_queue).clone()
    }

    pub fn queues(&self) -> Vec<(RemoteId, Rc<QueueSignals>)> {
        self.queues.0.borrow().iter().map(|(&remote, queue)| (remote, queue.clone())).collect()
    }

    pub fn has_unserved_queue(&self) -> bool {
        self.queues.0.borrow().values().any(|queue| !queue.has_worker.get())
    }

    /// Just before the record joins the log's queue, so that chores appear in the order of their ids.
    pub fn number_chores(&self, change: &mut Change) -> Vec<RemoteId> {
        let numbered = std::mem::take(&mut change.queue_entries).into_iter().map(|(remote, entry)| {
            change.put(&keys::queue_entry(remote, self.new_id()), &entry);
            remote
        });
        numbered.collect()
    }

    pub fn announce_chore(&self, remote: RemoteId) {
        let queue = self.queue_of(remote);
        queue.has_new_entries.set(true);
        queue.changed.notify();
    }

    /// The rows of one remote's chores or failures that follow `after`.
    pub async fn remote_rows<T: serde::de::DeserializeOwned>(
        &self,
        kind: &[u8],
        remote: RemoteId,
        after: Option<DataId>,
        limit: usize,
    ) -> Result<Vec<(DataId, T)>, Fault> {
        let prefix = keys::remote_prefix(kind, remote);
        let from =
            after.map_or_else(|| prefix.clone(), |id| after_key(&[&prefix[..], &id.to_bytes()].concat()));
        let (mut rows, mut found) = (self.index.scan(&from, &after_prefix(&prefix)).await?, Vec::new());
        while found.len() < limit
            && let Some((key, value)) = rows.next().await?
        {
            found.push((keys::trailing_id(key)?, row::decode(value)?));
        }
        Ok(found)
    }

    pub async fn end_chore(&self, queued: &LoadedEntry) -> Result<(), Fault> {
        let mut change = Change::default();
        change.end_chore(queued);
        self.commit(change).await
    }
}

#[derive(Clone, Debug)]
pub struct LoadedEntry {
    pub remote: RemoteId,
    /// Its place in the queue: a later chore has a greater id.
    pub id: DataId,
    pub entry: QueueEntry,
    /// Only for a chore that was read by its id.
    pub retry_state: Option<RetryState>,
}

/// What a shard and the worker of one of its queues tell each other.
#[derive(Default)]
pub struct QueueSignals {
    pub has_worker: Cell<bool>,
    pub changed: Signal,
    pub has_new_entries: Cell<bool>,
    /// How often the worker has been told to try everything now, and how many of those it has done.
    pub retries_requested: Cell<u64>,
    pub retries_served: Cell<u64>,
    /// Why the last attempt failed, if it did.
    pub last_fault: RefCell<Option<String>>,
}

impl QueueSignals {
    pub fn retry_now(&self) {
        self.retries_requested.update(|count| count + 1);
        self.changed.notify();
    }
}
