//! Keeps writes out of a bucket while it is being deleted.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Shard;
use super::command::ShardCommand;
use super::error::StoreError;
use crate::catalog::BucketId;
use crate::device::Fault;
use crate::index::after_prefix;
use crate::runtime::Signal;
use crate::schema::keys;

#[derive(Clone, Copy, Default, PartialEq)]
struct Gate {
    fences: usize,
    writers: usize,
    /// The deletion's record may or may not be on the drive. If it is, a write now would be lost.
    in_doubt: bool,
}

#[derive(Default)]
pub struct Fences {
    gates: RefCell<HashMap<BucketId, Gate>>,
    changed: Signal,
}

impl Fences {
    fn gate(&self, bucket: BucketId) -> Gate {
        self.gates.borrow().get(&bucket).copied().unwrap_or_default()
    }

    fn change(&self, bucket: BucketId, change: impl FnOnce(&mut Gate)) {
        let mut gates = self.gates.borrow_mut();
        let gate = gates.entry(bucket).or_default();
        change(gate);
        if *gate == Gate::default() {
            gates.remove(&bucket);
        }
        self.changed.notify();
    }
}

pub struct FenceGuard<'a>(&'a Fences, BucketId);

impl Drop for FenceGuard<'_> {
    fn drop(&mut self) {
        self.0.change(self.1, |gate| gate.writers -= 1);
    }
}

impl Shard {
    /// A write waits at a fence, since the deletion may yet be refused.
    pub async fn pass_fence(&self, bucket: BucketId) -> Result<FenceGuard<'_>, StoreError> {
        self.fences.changed.wait_until(|| self.fences.gate(bucket).fences == 0).await;
        self.index.ensure_working()?;
        if !self.catalog.snapshot().has_bucket(bucket) {
            return Err(StoreError::NoSuchBucket);
        }
        if self.fences.gate(bucket).in_doubt {
            return Err(Fault::Io(
                "the bucket's deletion failed halfway; restart the node to resolve it".into(),
            )
            .into());
        }
        self.fences.change(bucket, |gate| gate.writers += 1);
        Ok(FenceGuard(&self.fences, bucket))
    }
}

/// Raises the fence, whatever it answers, and checks that the shard has no version in the bucket.
#[derive(Serialize, Deserialize)]
pub struct RaiseFence(pub BucketId);

impl ShardCommand for RaiseFence {
    type Output = Result<(), StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        shard.fences.change(self.0, |gate| gate.fences += 1);
        shard.fences.changed.wait_until(|| shard.fences.gate(self.0).writers == 0).await;
        shard.index.ensure_working()?;
        for kind in [keys::HEADS, keys::HISTORY] {
            let rows = keys::bucket_prefix(kind, self.0);
            if shard.index.scan(&rows, &after_prefix(&rows)).await?.next().await?.is_some() {
                return Err(StoreError::BucketNotEmpty);
            }
        }
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub struct LowerFence {
    pub bucket: BucketId,
    pub in_doubt: bool,
}

impl ShardCommand for LowerFence {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        shard.fences.change(self.bucket, |gate| {
            gate.fences -= 1;
            gate.in_doubt |= self.in_doubt;
        });
        if !shard.catalog.snapshot().has_bucket(self.bucket) {
            shard.reaper.sweep_orphans();
        }
    }
}
