//! Gathers a core's durable writes into rounds: all are submitted together, and one flush follows.
//!
//! What arrives during a round waits for the next, so a busy core makes fewer and larger writes.

use std::cell::{Cell, RefCell};

use super::{Device, Fault};
use crate::runtime::{Signal, yield_now};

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
pub(super) struct Rounds {
    phase: Cell<Phase>,
    begun: Cell<u64>,
    ended: Cell<u64>,
    /// The members of the next round.
    waiting: Cell<usize>,
    changed: Signal,
    flush_fault: RefCell<Option<Fault>>,
}

impl Rounds {
    pub async fn join(
        &self,
        device: &Device,
        write: impl Future<Output = Result<(), Fault>>,
    ) -> Result<(), Fault> {
        let round = self.begun.get() + 1;
        self.waiting.update(|members| members + 1);
        self.changed.until(|| self.begun.get() >= round || self.phase.get() == Phase::Idle).await;
        if self.begun.get() < round {
            self.phase.set(Phase::Gathering);
            // What the last round has set going gets to join, such as the records of its data.
            yield_now().await;
            self.phase.set(Phase::Writing(self.waiting.take()));
            self.begun.set(round);
            self.changed.notify();
        }

        let written = write.await;
        if let Phase::Writing(members @ 2..) = self.phase.get() {
            self.phase.set(Phase::Writing(members - 1));
            self.changed.until(|| self.ended.get() >= round).await;
        } else {
            self.phase.set(Phase::Flushing);
            if let Err(fault) = device.flush().await {
                self.flush_fault.replace(Some(fault));
            }
            self.phase.set(Phase::Idle);
            self.ended.set(round);
            self.changed.notify();
        }
        written.and(self.flush_fault.borrow().clone().map_or(Ok(()), Err))
    }
}
