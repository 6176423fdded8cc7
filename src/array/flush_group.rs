//! Gathers a core's durable writes into rounds: all are submitted together, and one flush of each drive follows.
//!
//! What arrives during a round waits for the next, so a busy core makes fewer and larger writes.

use std::cell::{Cell, RefCell};

use smallvec::SmallVec;

use super::address::DriveId;
use crate::device::Fault;
use crate::runtime::{Signal, yield_now};

/// How some writes went, on each drive that they were for.
pub type DriveResults = SmallVec<[(DriveId, Result<(), Fault>); 2]>;

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Idle,
    Gathering,
    /// With how many members have yet to end their writes.
    Writing(usize),
    Flushing,
}

#[derive(Default)]
pub(super) struct FlushGroup {
    phase: Cell<Phase>,
    rounds_begun: Cell<u64>,
    rounds_ended: Cell<u64>,
    /// The members of the next round.
    next_members: Cell<usize>,
    written_to: RefCell<Vec<DriveId>>,
    changed: Signal,
}

impl FlushGroup {
    /// Returns once some member's `flush` has ended for every drive that `write` succeeded on.
    pub async fn join(
        &self,
        write: impl Future<Output = DriveResults>,
        flush: impl AsyncFnOnce(Vec<DriveId>),
    ) -> DriveResults {
        let round = self.rounds_begun.get() + 1;
        self.next_members.update(|members| members + 1);
        self.changed.wait_until(|| self.rounds_begun.get() >= round || self.phase.get() == Phase::Idle).await;
        if self.rounds_begun.get() < round {
            self.phase.set(Phase::Gathering);
            // What the last round has set going gets to join, such as the records of its data.
            yield_now().await;
            self.phase.set(Phase::Writing(self.next_members.take()));
            self.rounds_begun.set(round);
            self.changed.notify();
        }

        let results = write.await;
        for (id, _) in results.iter().filter(|(_, written)| written.is_ok()) {
            if !self.written_to.borrow().contains(id) {
                self.written_to.borrow_mut().push(*id);
            }
        }
        if let Phase::Writing(members @ 2..) = self.phase.get() {
            self.phase.set(Phase::Writing(members - 1));
            self.changed.wait_until(|| self.rounds_ended.get() >= round).await;
        } else {
            self.phase.set(Phase::Flushing);
            flush(self.written_to.take()).await;
            self.phase.set(Phase::Idle);
            self.rounds_ended.set(round);
            self.changed.notify();
        }
        results
    }
}
