//! Lets the durable writes of one core share their flushes.
//!
//! Writes go in *rounds*: all of a round's writes are submitted together, and one flush of each drive
//! follows. A write that arrives during a round waits for the next, so a busy core makes fewer and larger
//! writes.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use smallvec::SmallVec;

use crate::array::address::DriveId;
use crate::device::Fault;
use crate::runtime::{Signal, yield_now};

/// The result of some writes, for each drive that they went to.
pub type DriveResults = SmallVec<[(DriveId, Result<(), Fault>); 2]>;

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Idle,
    /// A round is about to begin, and still takes members.
    Gathering,
    /// Holds the number of members whose writes have not ended yet.
    Writing(usize),
    Flushing,
}

/// The rounds of one core. A round has no task of its own: the first member to find the group idle begins it,
/// and the last member to end its write flushes for all.
#[derive(Default)]
pub(super) struct FlushGroup {
    phase: Cell<Phase>,
    rounds_begun: Cell<u64>,
    /// Where the next round will put the flushes that fail. Each of its members keeps a reference.
    next_failures: RefCell<Rc<OnceCell<DriveResults>>>,
    /// How many members wait for the next round.
    next_members: Cell<usize>,
    /// The drives that the current round must flush.
    written_to: RefCell<Vec<DriveId>>,
    changed: Signal,
}

impl FlushGroup {
    /// Runs `write` in the next round, and returns its results once the round has flushed. Only one member's
    /// `flush` is called, with every drive on which any member's write succeeded. It returns those that fail.
    pub async fn join(
        &self,
        write: impl Future<Output = DriveResults>,
        flush: impl AsyncFnOnce(Vec<DriveId>) -> DriveResults,
    ) -> DriveResults {
        let (round, failures) = (self.rounds_begun.get() + 1, self.next_failures.borrow().clone());
        self.next_members.update(|members| members + 1);
        self.changed.wait_until(|| self.rounds_begun.get() >= round || self.phase.get() == Phase::Idle).await;
        if self.rounds_begun.get() < round {
            self.phase.set(Phase::Gathering);
            // Let the tasks that the last round woke join too, such as those that now commit the data that it
            // wrote.
            yield_now().await;
            self.phase.set(Phase::Writing(self.next_members.take()));
            self.next_failures.take();
            self.rounds_begun.set(round);
            self.changed.notify();
        }

        let mut results = write.await;
        for (id, _) in results.iter().filter(|(_, written)| written.is_ok()) {
            if !self.written_to.borrow().contains(id) {
                self.written_to.borrow_mut().push(*id);
            }
        }
        if let Phase::Writing(members @ 2..) = self.phase.get() {
            self.phase.set(Phase::Writing(members - 1));
            self.changed.wait_until(|| failures.get().is_some()).await;
        } else {
            self.phase.set(Phase::Flushing);
            let failed = flush(self.written_to.take()).await;
            failures.get_or_init(|| failed);
            self.phase.set(Phase::Idle);
            self.changed.notify();
        }
        for (failed, fault) in failures.get().into_iter().flatten() {
            let own = results.iter_mut().filter(|(id, result)| id == failed && result.is_ok());
            own.for_each(|(_, result)| *result = fault.clone());
        }
        results
    }
}
