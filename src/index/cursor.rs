//! Reads a range of an index's rows in key order.

use super::checkpointer::Checkpointer;
use super::compaction::{Compactor, MIN_TOMBSTONES_TO_PURGE};
use super::key_value::END;
use super::merge::{MergeIterator, ROWS_PER_YIELD};
use crate::device::Fault;
use crate::runtime::yield_now;

/// A position in a range of rows. It sees every commit that ended before it was opened, and may see later
/// ones.
///
/// A cursor that had to step over many tombstones asks, when it is dropped, for them to be purged, so that
/// the next scan of the range is fast.
pub struct Cursor<'a> {
    compactor: &'a Compactor,
    checkpointer: &'a Checkpointer,
    rows: MergeIterator,
    end: Vec<u8>,
    /// Whether the current row of `rows` has been returned or skipped, so that the next call must advance.
    is_consumed: bool,
    /// The work done so far, in rows.
    steps: u64,
    tombstones: u64,
    first_tombstone: Vec<u8>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(
        rows: MergeIterator,
        end: &[u8],
        compactor: &'a Compactor,
        checkpointer: &'a Checkpointer,
    ) -> Self {
        Self {
            compactor,
            checkpointer,
            rows,
            end: end.min(END).to_vec(),
            is_consumed: false,
            steps: 0,
            tombstones: 0,
            first_tombstone: Vec::new(),
        }
    }

    /// Returns the next key and its value, or `None` at the end of the range.
    pub async fn next(&mut self) -> Result<Option<(&[u8], &[u8])>, Fault> {
        loop {
            if std::mem::take(&mut self.is_consumed) {
                self.rows.advance().await?;
                self.count_steps(1).await;
            }
            if *self.rows.key() >= *self.end {
                return Ok(None);
            }
            self.is_consumed = true;
            if self.rows.value().is_some() {
                return Ok(self.rows.value().map(|value| (self.rows.key(), value)));
            }
            if self.tombstones == 0 {
                self.first_tombstone = self.rows.key().to_vec();
            }
            self.tombstones += 1;
        }
    }

    /// Makes [`Self::next`] continue from `key`, which must sort after the last key returned.
    pub async fn skip_to(&mut self, key: &[u8]) -> Result<(), Fault> {
        // A seek counts as this many rows of work.
        const ROWS_PER_SEEK: u64 = 16;
        self.is_consumed = false;
        self.rows.seek(key).await?;
        self.count_steps(ROWS_PER_SEEK).await;
        Ok(())
    }

    /// Adds to the work done, and yields each time that passes a multiple of [`ROWS_PER_YIELD`].
    async fn count_steps(&mut self, rows: u64) {
        self.steps += rows;
        if self.steps % ROWS_PER_YIELD < rows {
            yield_now().await;
        }
    }
}

impl Drop for Cursor<'_> {
    fn drop(&mut self) {
        if self.tombstones >= MIN_TOMBSTONES_TO_PURGE && self.tombstones * 2 > self.steps {
            self.compactor.request_purge(&self.first_tombstone, self.rows.key().min(&self.end));
            self.checkpointer.request_if_many_tombstones();
        }
    }
}
