//! Lets the durable writes of one core on one drive share their flushes.
//!
//! Writes go in *rounds*: a round's writes are submitted together, and one flush follows. A write that
//! arrives during a round waits for the next, so a busy core makes fewer and larger writes. Each drive has
//! rounds of its own, so a slow drive holds up only the writes that need it.

use std::cell::{Cell, RefCell};

use crate::device::Fault;
use crate::runtime::Signal;

/// A round has no task of its own: the last member to end its write flushes for all. A member may be dropped
/// at any time, and another then flushes in its place.
#[derive(Default)]
pub(super) struct FlushGroup {
    /// How many are writing or waiting for a flush.
    members: Cell<u32>,
    writing: Cell<u32>,
    /// 1 while a flush is in flight.
    flushing: Cell<u32>,
    flushes_ended: Cell<u64>,
    /// The latest flush that has failed, as its count in `flushes_ended`.
    failure: RefCell<Option<(u64, Fault)>>,
    changed: Signal,
}

/// Adds one to a count of the group until it is dropped.
struct Counted<'a>(&'a Cell<u32>, &'a Signal);

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.update(|count| count - 1);
        if self.0.get() == 0 {
            self.1.notify();
        }
    }
}

impl FlushGroup {
    fn count<'a>(&'a self, count: &'a Cell<u32>) -> Counted<'a> {
        count.update(|count| count + 1);
        Counted(count, &self.changed)
    }

    /// Identifies the round that is in progress, for [`Self::wait_until_ended`].
    pub fn round(&self) -> u64 {
        self.flushes_ended.get()
    }

    pub async fn wait_until_ended(&self, round: u64) {
        self.changed.wait_until(|| self.members.get() == 0 || self.flushes_ended.get() > round).await;
    }

    /// Runs `write`, and then waits for a flush that has begun after it. That may be another member's.
    pub async fn join(
        &self,
        write: impl Future<Output = Result<(), Fault>>,
        flush: impl AsyncFn() -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (_member, writing) = (self.count(&self.members), self.count(&self.writing));
        write.await?;
        drop(writing);
        let needed = self.flushes_ended.get() + u64::from(self.flushing.get()) + 1;
        let is_flushed = || self.flushes_ended.get() >= needed;
        loop {
            self.changed.wait_until(|| is_flushed() || self.flushing.get() + self.writing.get() == 0).await;
            if is_flushed() {
                let failure = self.failure.borrow().clone().filter(|(flush, _)| *flush >= needed);
                return failure.map_or(Ok(()), |(_, fault)| Err(fault));
            }
            let _flushing = self.count(&self.flushing);
            let flushed = flush().await;
            self.flushes_ended.update(|count| count + 1);
            if let Err(fault) = flushed {
                self.failure.replace(Some((self.flushes_ended.get(), fault)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::future::join;

    use super::*;
    use crate::runtime::{Executor, clock};

    async fn take(millis: u64) -> Result<(), Fault> {
        clock::sleep(Duration::from_millis(millis)).await;
        Ok(())
    }

    #[test]
    fn writes_that_overlap_share_a_flush_and_its_failure() {
        Executor::simulated(0).run(async {
            let (group, flushes) = (FlushGroup::default(), Cell::new(0));
            let flush = async || {
                flushes.update(|count| count + 1);
                take(10).await.and(Err(Fault::Full))
            };
            let results = join(group.join(take(1), &flush), group.join(take(2), &flush)).await;
            assert_eq!((results, flushes.get()), ((Err(Fault::Full), Err(Fault::Full)), 1));
        });
    }

    #[test]
    fn a_write_that_ends_during_a_flush_gets_the_next() {
        Executor::simulated(0).run(async {
            let (group, began) = (FlushGroup::default(), clock::now());
            let late = async { take(5).await.and(group.join(take(1), async || take(10).await).await) };
            assert_eq!(join(group.join(take(1), async || take(10).await), late).await, (Ok(()), Ok(())));
            assert!(clock::now().since(began) >= Duration::from_millis(21));
        });
    }

    #[test]
    fn a_member_that_is_dropped_holds_up_no_other() {
        for dropped_after in [1, 5] {
            Executor::simulated(0).run(async move {
                let (group, flushes) = (FlushGroup::default(), Cell::new(0));
                let flush = async || take(10).await.inspect(|()| flushes.update(|count| count + 1));
                let dropped =
                    clock::timeout(Duration::from_millis(dropped_after), group.join(take(3), &flush));
                assert_eq!(join(dropped, group.join(take(2), &flush)).await, (None, Ok(())));
                assert_eq!(flushes.get(), 1);
                group.wait_until_ended(group.round()).await;
            });
        }
    }
}
