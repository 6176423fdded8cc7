//! Keeps writes out of a bucket while it is being deleted.
//!
//! A bucket's keys are spread over all shards, and only an empty bucket may be deleted. So the deletion
//! raises a fence on every shard, checks that the shard is empty, deletes the bucket from the catalog, and
//! lowers the fences.

use std::cell::RefCell;

use foldhash::HashMap;

use crate::catalog::BucketId;
use crate::device::Fault;
use crate::runtime::Signal;

#[derive(Clone, Copy, Default, PartialEq)]
struct BucketState {
    /// How many deletions have raised a fence.
    fences: usize,
    /// How many [`FenceGuard`]s exist.
    writers: usize,
    /// A deletion failed, and its record may or may not be on the drive. If it is, a write now would be lost
    /// at the next start.
    in_doubt: bool,
}

/// A shard's fences, and the writes in progress that a new fence must wait for.
#[derive(Default)]
pub struct Fences {
    /// Only the buckets whose state is not the default.
    buckets: RefCell<HashMap<BucketId, BucketState>>,
    changed: Signal,
}

/// A write in progress. The bucket can't be deleted while the guard exists.
pub struct FenceGuard<'a>(&'a Fences, BucketId);

impl Fences {
    /// Waits until the bucket has no fence. A write waits and doesn't fail, since the deletion may yet be
    /// refused.
    pub fn wait_until_lowered(&self, bucket: BucketId) -> impl Future<Output = ()> {
        self.changed.wait_until(move || self.state(bucket).fences == 0)
    }

    /// Registers a write. The caller must not have awaited anything since [`Self::wait_until_lowered`].
    #[inline]
    pub fn enter(&self, bucket: BucketId) -> Result<FenceGuard<'_>, Fault> {
        if self.state(bucket).in_doubt {
            return Err(Fault::Io(
                "the bucket's deletion failed halfway; restart the node to resolve it".into(),
            ));
        }
        self.update(bucket, |state| state.writers += 1);
        Ok(FenceGuard(self, bucket))
    }

    /// Keeps new writes out, and waits for the writes in progress to end.
    pub async fn raise(&self, bucket: BucketId) {
        self.update(bucket, |state| state.fences += 1);
        self.changed.wait_until(|| self.state(bucket).writers == 0).await;
    }

    /// Undoes one [`Self::raise`]. With `in_doubt`, the bucket refuses all writes until the node restarts.
    pub fn lower(&self, bucket: BucketId, in_doubt: bool) {
        self.update(bucket, |state| {
            state.fences -= 1;
            state.in_doubt |= in_doubt;
        });
    }

    fn state(&self, bucket: BucketId) -> BucketState {
        self.buckets.borrow().get(&bucket).copied().unwrap_or_default()
    }

    fn update(&self, bucket: BucketId, change: impl FnOnce(&mut BucketState)) {
        let mut buckets = self.buckets.borrow_mut();
        let state = buckets.entry(bucket).or_default();
        change(state);
        if *state == BucketState::default() {
            buckets.remove(&bucket);
        }
        self.changed.notify();
    }
}

impl Drop for FenceGuard<'_> {
    fn drop(&mut self) {
        self.0.update(self.1, |state| state.writers -= 1);
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use futures_util::FutureExt;

    use super::*;
    use crate::runtime::{Executor, spawn_with_result};
    use crate::shard::fixture::until_idle;

    const BUCKET: BucketId = BucketId(1);

    #[test]
    fn a_fence_waits_for_earlier_writes_and_stops_later_ones() {
        Executor::simulated(0).run(async {
            let fences = Rc::new(Fences::default());
            let (deleter, writer) = (fences.clone(), fences.clone());
            let earlier = fences.enter(BUCKET).unwrap();
            let mut raised = spawn_with_result(async move { deleter.raise(BUCKET).await });
            until_idle().await;
            assert!((&mut raised).now_or_never().is_none());
            assert!(fences.wait_until_lowered(BucketId(2)).now_or_never().is_some());

            let mut later = spawn_with_result(async move { writer.wait_until_lowered(BUCKET).await });
            drop(earlier);
            until_idle().await;
            assert!(raised.now_or_never().is_some());
            assert!((&mut later).now_or_never().is_none());

            fences.lower(BUCKET, false);
            until_idle().await;
            assert!(later.now_or_never().is_some());
            assert!(fences.buckets.borrow().is_empty());
        });
    }

    #[test]
    fn writes_wait_for_the_last_of_two_deletions() {
        let fences = Fences::default();
        (0..2).for_each(|_| fences.raise(BUCKET).now_or_never().unwrap());
        fences.lower(BUCKET, false);
        assert!(fences.wait_until_lowered(BUCKET).now_or_never().is_none());
        fences.lower(BUCKET, false);
        assert!(fences.wait_until_lowered(BUCKET).now_or_never().is_some());
    }

    #[test]
    fn a_deletion_that_may_have_been_recorded_refuses_later_writes() {
        let fences = Fences::default();
        fences.raise(BUCKET).now_or_never().unwrap();
        fences.lower(BUCKET, true);
        assert!(fences.enter(BUCKET).is_err());
    }
}
