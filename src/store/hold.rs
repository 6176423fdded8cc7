//! A reader's or writer's claim on a data id, given up when it is dropped.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use futures_util::future::join_all;

use super::Store;
use crate::runtime::{Signal, spawn};
use crate::schema::{DataId, ShardId};
use crate::shard::objects::Unpin;

/// While it lives, no space that belongs or was granted to the data is used again.
pub(super) struct DataPin {
    pub store: Rc<Store>,
    pub shard: ShardId,
    pub data: DataId,
}

/// Holds on other cores' shards that have ended. One message carries many.
#[derive(Default)]
pub(super) struct Releases {
    waiting: RefCell<BTreeMap<ShardId, Vec<DataId>>>,
    added: Signal,
}

impl DataPin {
    /// Only on the shard's own core.
    pub fn duplicate(&self) -> Self {
        self.store.local(self.shard).expect("a job works on its own core's shards").pin(self.data);
        Self { store: self.store.clone(), ..*self }
    }
}

impl Drop for DataPin {
    fn drop(&mut self) {
        if let Some(shard) = self.store.local(self.shard) {
            return shard.unpin(self.data);
        }
        let releases = &self.store.releases;
        releases.waiting.borrow_mut().entry(self.shard).or_default().push(self.data);
        releases.added.notify();
    }
}

impl Store {
    pub(super) fn send_releases(self: &Rc<Self>) {
        let store = self.clone();
        spawn(async move {
            let releases = &store.releases;
            loop {
                releases.added.wait_until(|| !releases.waiting.borrow().is_empty()).await;
                let by_shard = releases.waiting.take();
                join_all(by_shard.into_iter().map(|(shard, ids)| store.ask(shard, Unpin(ids)))).await;
            }
        });
    }
}
