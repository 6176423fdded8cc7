//! Writes the memtable as a tier, with the ledger beside it, so that the log can be used again.

use std::rc::Rc;
use std::time::Duration;

use super::copies::Pointer;
use super::cursor::{ROWS_PER_TURN, TOMBSTONES_WORTH_PURGING};
use super::manifest::{Checkpoint, LEDGER};
use super::memtable::Memtable;
use super::run_writer::RunWriter;
use super::source::{Merged, Source};
use super::tier::{self, Counts, Slice, Tier};
use super::{END, Index, IndexContext, after_key, merge};
use crate::drive::{AllocationPurpose, Fault};
use crate::runtime::{clock, yield_now};

pub(super) const RETRY_AFTER: Duration = Duration::from_millis(250);
/// Of one checkpoint's stretches of tombstones, only the longest few are purged.
const MOST_PURGES: usize = 4;

/// Tombstones with no other row between them: a range of keys has been deleted.
#[derive(Default)]
struct Stretch {
    tombstones: u64,
    first: Vec<u8>,
    last: Vec<u8>,
}

#[derive(Default)]
struct Written {
    slices: Vec<Slice>,
    counts: Counts,
    stretches: Vec<Stretch>,
    current: Stretch,
}

impl Written {
    fn note(&mut self, key: &[u8], is_tombstone: bool) {
        self.counts.note(is_tombstone);
        if !is_tombstone {
            return self.end_stretch();
        }
        if self.current.tombstones == 0 {
            key.clone_into(&mut self.current.first);
        }
        key.clone_into(&mut self.current.last);
        self.current.tombstones += 1;
    }

    fn end_stretch(&mut self) {
        if self.current.tombstones >= TOMBSTONES_WORTH_PURGING {
            self.stretches.push(std::mem::take(&mut self.current));
        }
        self.current.tombstones = 0;
    }
}

impl Checkpoint {
    pub async fn write(home: &IndexContext, position: u64, ledger: &[u8]) -> Result<Self, Fault> {
        let (ledger, allocations) = Pointer::write(home, ledger, 0, AllocationPurpose::Growing).await?;
        Ok(Self { position, ledger, _allocations: allocations.into() })
    }
}

impl Index {
    /// How near the next checkpoint is: one is due at 1.
    pub(super) fn fill(&self) -> f64 {
        let active = self.active.borrow();
        let memory = active.bytes() as f64 / self.home.commons.limits.memtable_bytes as f64;
        memory.max(2.0 * self.log.fill_since(self.active_since.get()))
    }

    pub(super) fn checkpoint_tombstones(&self) {
        if self.active.borrow().tombstones() >= TOMBSTONES_WORTH_PURGING {
            self.request_checkpoint();
        }
    }

    /// Deleted rows take space until their tombstones have left the memtable.
    pub(super) fn tidy_when_idle(&self) {
        let (mut counts, tombstones) = (tier::total(&self.tiers.borrow()), self.active.borrow().tombstones());
        counts.tombstones += tombstones;
        if tombstones > 0 && counts.rows > 0 && merge::is_littered(counts, self.home.space.is_using_reserve())
        {
            self.request_checkpoint();
        }
        self.checkpoint_tombstones();
    }

    fn request_checkpoint(&self) {
        self.checkpoint_wanted.set(true);
        self.upkeep.notify();
    }

    /// Writes the ledger, the manifest and the roots anew, and leaves nothing in the log that a start needs.
    pub async fn checkpoint_now(&self) -> Result<(), Fault> {
        let begun = self.checkpoints_begun.get();
        self.request_checkpoint();
        self.upkeep
            .wait_until(|| self.checkpoints_saved.get() > begun || self.failure.borrow().is_some())
            .await;
        self.ensure_working()
    }

    pub(super) async fn write_checkpoints(self: Rc<Self>) {
        loop {
            self.upkeep.wait_until(|| self.checkpoint_wanted.get() || self.fill() >= 1.0).await;
            self.checkpoints_begun.update(|count| count + 1);
            if self.write_checkpoint().await.is_err() {
                return;
            }
            self.checkpoints_saved.update(|count| count + 1);
            self.upkeep.notify();
        }
    }

    /// Fails only if the index has.
    async fn write_checkpoint(&self) -> Result<(), Fault> {
        self.checkpoint_wanted.set(false);
        let memtable = self.active.take();
        self.frozen.replace(Some(memtable.clone()));
        let position = self.log.end();
        self.active_since.set(position);
        let ledger = LEDGER.encode(self.home.salt(), &*self.accounts.borrow());
        self.upkeep.notify();

        let (mut written, checkpoint) = self
            .persist(async || {
                let _turn = self.home.commons.checkpointing.acquire().await;
                Ok((
                    self.write_runs(&memtable).await?,
                    Checkpoint::write(&self.home, position, &ledger).await?,
                ))
            })
            .await?;
        let number = self.tiers_made.replace(self.tiers_made.get() + 1);
        let newest = (written.counts.rows > 0).then(|| Tier {
            number,
            slices: written.slices.into(),
            counts: written.counts,
        });
        self.tiers.replace_with(|older| newest.into_iter().chain(older.iter().cloned()).collect());
        self.checkpoint.replace(checkpoint);
        self.frozen.take();

        written.stretches.sort_by_key(|stretch| std::cmp::Reverse(stretch.tombstones));
        written
            .stretches
            .iter()
            .take(MOST_PURGES)
            .for_each(|stretch| self.purge(&stretch.first, &after_key(&stretch.last)));
        self.upkeep.notify();
        // Freeing a whole memtable at once would hold the core for milliseconds.
        while Rc::strong_count(&memtable) == 1 && memtable.shed(4 * ROWS_PER_TURN as usize) {
            yield_now().await;
        }
        self.persist(async || self.save().await).await
    }

    /// Tries until it succeeds: a merge or a delete may free the space that it lacks.
    async fn persist<T>(&self, attempt: impl AsyncFn() -> Result<T, Fault>) -> Result<T, Fault> {
        loop {
            self.ensure_working()?;
            let result = attempt().await;
            let before = self.saved.obstacle.replace(result.as_ref().err().cloned());
            match result {
                Ok(value) => return Ok(value),
                Err(fault) if before.is_none() => {
                    tracing::warn!("index {} will try its checkpoint again: {fault}", self.home.slot.0)
                }
                Err(_) => {}
            }
            clock::sleep(RETRY_AFTER).await;
        }
    }

    async fn write_runs(&self, memtable: &Rc<Memtable>) -> Result<Written, Fault> {
        let hides_nothing = self.tiers.borrow().is_empty();
        let mut rows = Merged::open(vec![Source::memtable(memtable.clone())], &[]).await?;
        let (mut written, mut steps) = (Written::default(), 0);
        while rows.key() != END {
            let mut run = RunWriter::default();
            while rows.key() != END && run.size() < self.home.commons.limits.table_bytes {
                if rows.value().is_some() || !hides_nothing {
                    run.add(rows.key(), rows.value());
                    written.note(rows.key(), rows.value().is_none());
                }
                rows.advance().await?;
                steps += 1;
                if steps % ROWS_PER_TURN == 0 {
                    yield_now().await;
                }
            }
            written.slices.extend(run.finish(&self.home, AllocationPurpose::Growing).await?);
        }
        written.end_stretch();
        Ok(written)
    }
}
