//! The in-memory side of a shard's outbox, which has one queue for each remote.
//!
//! The entries themselves are rows of the index, which [`crate::shard::outbox`] reads and writes. What is
//! kept here only lets the shard and each queue's worker wake each other.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::catalog::RemoteId;
use crate::runtime::Signal;

/// What a shard and the worker of one of its queues tell each other.
#[derive(Default)]
pub struct QueueSignals {
    pub has_worker: Cell<bool>,
    pub changed: Signal,
    pub has_new_entries: Cell<bool>,
    /// How often the worker has been asked to try all entries now, and how many of those requests it has
    /// completed.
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

/// The remotes for which a shard has a queue.
pub struct Outbox {
    queues: RefCell<BTreeMap<RemoteId, Rc<QueueSignals>>>,
    /// Wakes the job that starts a worker for each new queue.
    has_work: Rc<Signal>,
}

impl Outbox {
    pub fn new(has_work: Rc<Signal>) -> Self {
        Self { queues: RefCell::default(), has_work }
    }

    /// Returns the remote's queue, and creates it if this is its first use.
    pub fn queue(&self, remote: RemoteId) -> Rc<QueueSignals> {
        let new_queue = || {
            self.has_work.notify();
            Rc::default()
        };
        self.queues.borrow_mut().entry(remote).or_insert_with(new_queue).clone()
    }

    /// Tells the queue's worker that a new entry has been committed.
    pub fn announce_entry(&self, remote: RemoteId) {
        let queue = self.queue(remote);
        queue.has_new_entries.set(true);
        queue.changed.notify();
    }

    pub fn has_queue_without_worker(&self) -> bool {
        self.queues.borrow().values().any(|queue| !queue.has_worker.get())
    }

    /// Returns the queues that have no worker yet. The caller must start one for each.
    pub fn take_queues_without_worker(&self) -> Vec<(RemoteId, Rc<QueueSignals>)> {
        let queues = self.queues.borrow();
        let taken = queues.iter().filter(|(_, queue)| !queue.has_worker.replace(true));
        taken.map(|(&remote, queue)| (remote, queue.clone())).collect()
    }

    /// Asks the workers of all queues to try their waiting entries now, for example after the policy has
    /// changed, when what an entry waits for may no longer be wanted.
    pub fn retry_now(&self) {
        self.queues.borrow().values().for_each(|queue| queue.retry_now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_queue_is_given_to_one_worker_and_tells_it_of_new_entries() {
        let outbox = Outbox::new(Rc::default());
        assert!(!outbox.has_queue_without_worker());
        outbox.announce_entry(RemoteId(1));
        assert!(outbox.has_queue_without_worker());

        let (remote, queue) = outbox.take_queues_without_worker().remove(0);
        assert!(remote == RemoteId(1) && queue.has_new_entries.replace(false));
        outbox.announce_entry(remote);
        assert!(queue.has_new_entries.get());
        assert!(outbox.take_queues_without_worker().is_empty());

        outbox.retry_now();
        assert_eq!(queue.retries_requested.get(), 1);
    }
}
