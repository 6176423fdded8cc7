//! Group commit: the batches that arrive during one flush share the next.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use super::Index;
use super::accounts::Accounts;
use super::batch::{self, Batch, Change};
use super::memtable::Memtable;
use crate::drive::Fault;
use crate::runtime::{Signal, clock, oneshot};

const GROUP_BYTES: usize = 256 << 10;
/// After this long without a write, an empty frame vouches for the last real one.
const SEAL_AFTER: Duration = Duration::from_millis(100);
const IDLE_AFTER: Duration = Duration::from_secs(1);
/// How long writes wait for a checkpoint that can't be written.
const FULL_PATIENCE: Duration = Duration::from_secs(10);
/// With more tiers than this, merges are behind.
const COMFORTABLE_TIERS: usize = 12;

type Outcome = oneshot::Sender<Result<(), Fault>>;

#[derive(Default)]
pub(super) struct Queue {
    waiting: RefCell<VecDeque<(Batch, Outcome)>>,
    arrived: Signal,
    /// Whether the last frame holds changes: damage to it would look like a power cut's tear.
    pub unsealed: Cell<bool>,
}

pub(super) fn apply(changes: &[u8], memtable: &Memtable, accounts: &mut Accounts) -> Result<(), Fault> {
    for change in batch::changes(changes) {
        match change? {
            Change::Put(key, value) => memtable.insert(key, Some(value)),
            Change::Delete(key) => memtable.insert(key, None),
            Change::Claim(extent) => accounts.ledger.mark_used(extent)?,
            Change::Free(extent) => accounts.ledger.mark_free(extent)?,
            Change::Add(tally, amount) => accounts.tallies.add(tally, amount),
        }
    }
    Ok(())
}

impl Index {
    /// Returns once the batch is durable and visible. After `Fault::Full` it is
    /// certainly absent; after any other fault a restart may yet find it.
    pub async fn commit(&self, batch: Batch) -> Result<(), Fault> {
        if batch.len() > self.log.largest_changes() {
            tracing::error!("a record of {} bytes is too large for the log", batch.len());
            return Err(Fault::Full);
        }
        let (outcome, committed) = oneshot::channel();
        self.commits.waiting.borrow_mut().push_back((batch, outcome));
        self.commits.arrived.notify();
        committed.await
    }

    /// Waits for the batches in progress, and vouches for the last of them.
    pub async fn mark_clean(&self) -> Result<(), Fault> {
        self.commit(Batch::default()).await
    }

    pub(super) async fn write_groups(self: Rc<Self>) {
        let any_waiting = || !self.commits.waiting.borrow().is_empty();
        loop {
            if !any_waiting() && !self.commits.arrived.wait_until_timeout(SEAL_AFTER, any_waiting).await {
                self.write_group().await;
                if !self.commits.arrived.wait_until_timeout(IDLE_AFTER, any_waiting).await {
                    self.tidy_when_idle();
                }
                self.commits.arrived.wait_until(any_waiting).await;
            }
            self.slow_down().await;
            self.write_group().await;
        }
    }

    /// Takes as many batches as fit one frame.
    fn take_group(&self, changes: &mut Vec<u8>, outcomes: &mut Vec<Outcome>) {
        let limit = GROUP_BYTES.min(self.log.largest_changes());
        let fits = |len: usize| len <= limit && self.log.has_room(len);
        let mut waiting = self.commits.waiting.borrow_mut();
        while let Some((batch, outcome)) =
            waiting.pop_front_if(|(batch, _)| fits(changes.len() + batch.len()))
        {
            changes.extend(batch.0);
            outcomes.push(outcome);
        }
    }

    /// Delays each group a little more the further upkeep is behind, so that writes never hit a wall.
    async fn slow_down(&self) {
        let tiers = self.tiers.borrow().len().saturating_sub(COMFORTABLE_TIERS) as f64;
        let checkpoint =
            if self.frozen.borrow().is_some() { (self.fill() - 0.5).max(0.0) * 8.0 } else { 0.0 };
        let millis = tiers * tiers + checkpoint * checkpoint;
        if millis > 0.0 {
            clock::sleep(Duration::from_secs_f64(millis.min(1000.0) / 1000.0)).await;
        }
    }

    /// With no batch waiting, it seals the log.
    async fn write_group(&self) {
        let (first, outcome) = self.commits.waiting.borrow_mut().pop_front().unzip();
        let mut outcomes = Vec::from_iter(outcome);
        let result = self.append(first.unwrap_or_default().0, &mut outcomes).await;
        outcomes.into_iter().for_each(|outcome| outcome.send(result.clone()));
    }

    async fn append(&self, mut changes: Vec<u8>, outcomes: &mut Vec<Outcome>) -> Result<(), Fault> {
        self.ensure_working()?;
        if changes.is_empty() && !self.commits.unsealed.get() {
            return Ok(());
        }
        if let Err(fault) = self.wait_for_room(changes.len()).await {
            // Each would wait as long again, for the same answer.
            outcomes.extend(self.commits.waiting.take().into_iter().map(|(_, outcome)| outcome));
            return Err(fault);
        }
        // Batches join until the moment that the frame is written.
        let write = async {
            self.take_group(&mut changes, outcomes);
            self.log.write(&self.home, &changes).await
        };
        let written = self.home.drives().write_and_flush(write).await;
        self.home.drives().fail_drives_with_errors(written).await.map_err(|fault| self.fail(&fault))?;
        // No `await` lies between these two, so a checkpoint sees both or neither.
        self.log.advance(&changes);
        let applied = apply(&changes, &self.active.borrow(), &mut self.accounts.borrow_mut());
        self.commits.unsealed.set(!changes.is_empty());
        if self.fill() >= 1.0 {
            self.upkeep.notify();
        }
        applied.map_err(|fault| self.fail(&fault))
    }

    async fn wait_for_room(&self, changes_len: usize) -> Result<(), Fault> {
        let ready = || {
            let memtable_has_room = self.active.borrow().bytes() < self.home.commons.limits.memtable_bytes;
            (memtable_has_room && self.log.has_room(changes_len)) || self.failure.borrow().is_some()
        };
        while !ready() {
            if !self.upkeep.wait_until_timeout(FULL_PATIENCE, ready).await
                && let Some(fault) = self.saved.obstacle.borrow().as_ref()
            {
                tracing::error!("index {} cannot write a checkpoint: {fault}", self.home.slot.0);
                return Err(fault.clone());
            }
        }
        self.ensure_working()
    }
}
