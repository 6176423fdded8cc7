//! One lock for each object key, so that changes to the same key run one at a time, in order of arrival.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::runtime::oneshot;
use crate::schema::ObjectName;

/// The keys that are locked, each with the tasks that wait for it.
///
/// A key is identified by the hash of its name. Two names with the same hash share a lock, which only costs
/// time.
#[derive(Default)]
pub struct KeyLocks(RefCell<HashMap<u64, VecDeque<oneshot::Sender<()>>>>);

/// Dropping the guard hands the lock to the next waiter.
pub struct KeyGuard<'a> {
    locks: &'a KeyLocks,
    hash: u64,
}

/// A task's place in a key's queue. If the task is dropped just as it gets the lock, this passes the lock on.
struct Waiter<'a> {
    locks: &'a KeyLocks,
    hash: u64,
    handover: oneshot::Receiver<()>,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        if self.handover.try_take().is_some() {
            drop(KeyGuard { locks: self.locks, hash: self.hash });
        }
    }
}

impl KeyLocks {
    /// The future may be dropped while it waits.
    pub async fn lock(&self, name: &ObjectName) -> KeyGuard<'_> {
        let hash = name.hash();
        let handover = match self.0.borrow_mut().entry(hash) {
            Entry::Vacant(free) => {
                free.insert(VecDeque::new());
                None
            }
            Entry::Occupied(mut taken) => {
                let (sender, handover) = oneshot::channel();
                taken.get_mut().push_back(sender);
                Some(handover)
            }
        };
        if let Some(handover) = handover {
            let mut waiter = Waiter { locks: self, hash, handover };
            (&mut waiter.handover).await;
        }
        KeyGuard { locks: self, hash }
    }
}

impl Drop for KeyGuard<'_> {
    fn drop(&mut self) {
        let mut locks = self.locks.0.borrow_mut();
        let mut waiters = std::iter::from_fn(|| locks.get_mut(&self.hash)?.pop_front());
        match waiters.find(|waiter| !waiter.is_abandoned()) {
            Some(next) => next.send(()),
            None => drop(locks.remove(&self.hash)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;
    use crate::catalog::BucketId;

    #[test]
    fn waiters_get_a_key_in_order_of_arrival_and_other_keys_stay_free() {
        let locks = KeyLocks::default();
        let [a, b] = ["a", "b"].map(|key| ObjectName { bucket: BucketId(1), key: key.into() });
        let first = locks.lock(&a).now_or_never().unwrap();
        let (mut second, mut third) = (pin!(locks.lock(&a)), pin!(locks.lock(&a)));
        assert!(second.as_mut().now_or_never().is_none());
        assert!(third.as_mut().now_or_never().is_none());
        assert!(locks.lock(&b).now_or_never().is_some());

        drop(first);
        assert!(third.as_mut().now_or_never().is_none());
        drop(second.now_or_never().unwrap());
        drop(third.now_or_never().unwrap());
        assert!(locks.0.borrow().is_empty());
    }

    #[test]
    fn a_waiter_that_is_dropped_leaves_the_key_to_the_next() {
        let (locks, name) = (KeyLocks::default(), ObjectName { bucket: BucketId(1), key: "a".into() });
        let held = locks.lock(&name).now_or_never().unwrap();
        let mut waiters = [(); 3].map(|()| Box::pin(locks.lock(&name)));
        waiters.iter_mut().for_each(|waiter| assert!(waiter.as_mut().now_or_never().is_none()));
        let [dropped_early, dropped_late, last] = waiters;
        drop((dropped_early, held, dropped_late));
        drop(last.now_or_never().unwrap());
        assert!(locks.0.borrow().is_empty());
    }
}
