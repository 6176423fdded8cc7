//! Makes the changes to one key wait for each other, in order of arrival.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::runtime::oneshot;
use crate::schema::ObjectName;

/// By a hash of the name: two names that collide only wait a little longer.
#[derive(Default)]
pub struct KeyLocks(RefCell<HashMap<u64, VecDeque<oneshot::Sender<()>>>>);

pub struct KeyGuard<'a> {
    turns: &'a KeyLocks,
    hash: u64,
}

impl KeyLocks {
    pub async fn wait(&self, name: &ObjectName) -> KeyGuard<'_> {
        let hash = name.hash();
        let ahead = match self.0.borrow_mut().entry(hash) {
            Entry::Vacant(free) => {
                free.insert(VecDeque::new());
                None
            }
            Entry::Occupied(mut taken) => {
                let (sender, ahead) = oneshot::channel();
                taken.get_mut().push_back(sender);
                Some(ahead)
            }
        };
        if let Some(ahead) = ahead {
            ahead.await;
        }
        KeyGuard { turns: self, hash }
    }
}

impl Drop for KeyGuard<'_> {
    fn drop(&mut self) {
        let mut turns = self.turns.0.borrow_mut();
        match turns.get_mut(&self.hash).and_then(VecDeque::pop_front) {
            Some(next) => next.send(()),
            None => drop(turns.remove(&self.hash)),
        }
    }
}
