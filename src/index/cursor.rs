//! Reads a range of an index in order.

use super::source::{Merged, Source};
use super::{END, Index};
use crate::drive::Fault;
use crate::runtime::yield_now;

/// How many rows any long walk handles before it lets the core's other tasks run.
pub(super) const ROWS_PER_TURN: u64 = 2048;
/// So many tombstones in a reader's way are worth a merge of their own.
pub(super) const TOMBSTONES_WORTH_PURGING: u64 = 512;

/// Sees every commit that ended before it was opened, and perhaps later ones.
pub struct Cursor<'a> {
    index: &'a Index,
    merged: Merged,
    end: Vec<u8>,
    /// Whether the row that `merged` stands at has been returned.
    returned: bool,
    steps: u64,
    tombstones: u64,
    first_tombstone: Vec<u8>,
}

impl Index {
    /// The rows from `from` and before `end`.
    pub async fn scan(&self, from: &[u8], end: &[u8]) -> Result<Cursor<'_>, Fault> {
        let memtables = [Some(self.active.borrow().clone()), self.frozen.borrow().clone()];
        let mut sources: Vec<_> = memtables.into_iter().flatten().map(Source::memtable).collect();
        sources.extend(self.tiers().iter().map(|tier| Source::tier(tier, true)));
        Ok(Cursor {
            index: self,
            merged: Merged::open(sources, from).await?,
            end: end.min(END).to_vec(),
            returned: false,
            steps: 0,
            tombstones: 0,
            first_tombstone: Vec::new(),
        })
    }
}

impl Cursor<'_> {
    pub async fn next(&mut self) -> Result<Option<(&[u8], &[u8])>, Fault> {
        loop {
            if std::mem::take(&mut self.returned) {
                self.merged.advance().await?;
                self.step(1).await;
            }
            if *self.merged.key() >= *self.end {
                return Ok(None);
            }
            self.returned = true;
            if self.merged.value().is_some() {
                return Ok(self.merged.value().map(|value| (self.merged.key(), value)));
            }
            if self.tombstones == 0 {
                self.first_tombstone = self.merged.key().to_vec();
            }
            self.tombstones += 1;
        }
    }

    /// Goes on from `key`, which is past the row last returned.
    pub async fn skip_to(&mut self, key: &[u8]) -> Result<(), Fault> {
        const ROWS_PER_SEEK: u64 = 16;
        self.returned = false;
        self.merged.seek(key).await?;
        self.step(ROWS_PER_SEEK).await;
        Ok(())
    }

    async fn step(&mut self, rows: u64) {
        self.steps += rows;
        if self.steps % ROWS_PER_TURN < rows {
            yield_now().await;
        }
    }
}

impl Drop for Cursor<'_> {
    fn drop(&mut self) {
        if self.tombstones >= TOMBSTONES_WORTH_PURGING && self.tombstones * 2 > self.steps {
            self.index.purge(&self.first_tombstone, self.merged.key().min(&self.end));
            self.index.checkpoint_tombstones();
        }
    }
}
