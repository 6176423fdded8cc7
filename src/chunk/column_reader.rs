//! Reads and verifies stripes of a chunk's columns, and reconstructs a column that can't be read from the
//! others.

use std::cell::Cell;
use std::ops::Range;

use crate::array::{Drives, hedge};
use crate::device::Fault;
use crate::placement::ErasureDecoder;
use crate::runtime::{Buffer, join_all};
use crate::schema::{BLOCK, Chunk};

/// Reads the columns of one chunk. Every byte that it returns has been checked against its CRC.
pub struct ColumnReader<'a> {
    pub drives: &'a Drives,
    pub chunk: &'a Chunk,
    /// Whether a working drive has failed a read or returned a bad block. The caller should then have the
    /// chunk repaired.
    pub found_damage: Cell<bool>,
}

impl<'a> ColumnReader<'a> {
    pub fn new(drives: &'a Drives, chunk: &'a Chunk) -> Self {
        Self { drives, chunk, found_damage: Cell::new(false) }
    }

    pub fn is_on_working_drive(&self, column: usize) -> bool {
        self.drives.view().membership().is_working(self.chunk.columns[column].drive)
    }

    /// Records that a read of `column` has failed. That is damage only if its drive is working and has
    /// answered: healing deals with the other drives.
    pub fn record_failure(&self, column: usize, fault: &Fault) {
        self.found_damage.update(|found| found || (self.is_on_working_drive(column) && !fault.is_stall()));
    }

    /// Reads these stripes of one column from its drive, without falling back on the other columns.
    pub async fn read(&self, column: usize, stripes: Range<usize>) -> Result<Buffer, Fault> {
        let len = self.chunk.column_len(column, stripes.clone());
        if len == 0 {
            return Ok(Buffer::new(0));
        }
        let read = self.drives.read_extent(self.chunk.sectors(column, stripes.clone())).await.and_then(
            |mut buffer| {
                buffer.set_len(len);
                self.chunk.verify(column, stripes.start, &buffer).map(|()| buffer)
            },
        );
        read.inspect_err(|fault| self.record_failure(column, fault))
    }

    /// Reads any `count` columns that are not excluded, and returns each with its number. If too few can be
    /// read, the error is the first fault that was met, if any.
    pub async fn read_any(
        &self,
        stripes: Range<usize>,
        count: usize,
        is_excluded: impl Fn(usize) -> bool,
    ) -> Result<Vec<(usize, Buffer)>, Option<Fault>> {
        let mut untried: Vec<_> =
            (0..self.chunk.columns.len()).filter(|&column| !is_excluded(column)).collect();
        // Empty columns come first, since they need no read. A drive that is out of service is the last
        // resort.
        let drive = |column: usize| self.chunk.columns[column].drive;
        untried.sort_by_key(|&column| {
            let is_empty = self.chunk.column_len(column, stripes.clone()) == 0;
            (!is_empty, !self.is_on_working_drive(column), self.drives.is_lagging(drive(column)))
        });
        let sources = Vec::from_iter(untried.iter().copied().map(drive));
        let found =
            hedge::read_any(self.drives, &sources, count, |at| self.read(untried[at], stripes.clone()));
        Ok(found.await?.into_iter().map(|(at, buffer)| (untried[at], buffer)).collect())
    }

    /// Computes stripes of `column` into `into`, and verifies them. `known` has the same stripes of other
    /// columns, as many as the chunk has data columns.
    pub fn reconstruct(
        &self,
        column: usize,
        first_stripe: usize,
        known: &[(usize, &[u8])],
        into: &mut [u8],
    ) -> Result<(), Fault> {
        let decoder = ErasureDecoder::new(&known.iter().map(|(column, _)| *column).collect::<Vec<_>>());
        decoder.reconstruct(column, known.iter().map(|(_, bytes)| *bytes), into);
        self.chunk.verify(column, first_stripe, into)
    }

    /// Returns these stripes of the `wanted` columns, in that order. A column is read from its own drive if
    /// that is working and the blocks are good, and is otherwise reconstructed.
    pub async fn read_or_reconstruct(
        &self,
        wanted: &[usize],
        stripes: Range<usize>,
    ) -> Result<Vec<Buffer>, Fault> {
        match self.read_or_reconstruct_together(wanted, stripes.clone()).await {
            // Different columns may be bad in different stripes, so each stripe alone may still be
            // recoverable.
            Err(_) if stripes.len() > 1 => {}
            result => return result,
        }
        let mut buffers: Vec<_> = wanted.iter().map(|_| Buffer::new(stripes.len() * BLOCK)).collect();
        for stripe in stripes {
            let blocks = self.read_or_reconstruct_together(wanted, stripe..stripe + 1).await?;
            buffers.iter_mut().zip(blocks).for_each(|(buffer, block)| buffer.extend_from_slice(&block));
        }
        Ok(buffers)
    }

    async fn read_or_reconstruct_together(
        &self,
        wanted: &[usize],
        stripes: Range<usize>,
    ) -> Result<Vec<Buffer>, Fault> {
        let tried: Vec<_> =
            wanted.iter().copied().filter(|&column| self.is_on_working_drive(column)).collect();
        let (mut found, mut first_fault) = (Vec::new(), None);
        for (&column, read) in
            tried.iter().zip(join_all(tried.iter().map(|&column| self.read(column, stripes.clone()))).await)
        {
            match read {
                Ok(buffer) => found.push((column, buffer)),
                Err(fault) => first_fault = first_fault.or(Some(fault)),
            }
        }
        if found.len() < wanted.len() {
            let missing = self.chunk.width().saturating_sub(found.len());
            let more = self.read_any(stripes.clone(), missing, |column| tried.contains(&column)).await;
            found.extend(more.map_err(|fault| self.unrecoverable(first_fault.or(fault)))?);
        }
        let mut reconstructed = Vec::new();
        for &column in wanted.iter().filter(|&&column| found.iter().all(|(other, _)| *other != column)) {
            let known: Vec<_> = found.iter().map(|(column, bytes)| (*column, &bytes[..])).collect();
            let len = self.chunk.column_len(column, stripes.clone());
            let mut buffer = Buffer::new(len);
            buffer.set_len(len);
            self.reconstruct(column, stripes.start, &known[..self.chunk.width()], &mut buffer)?;
            reconstructed.push((column, buffer));
        }
        found.append(&mut reconstructed);
        found.retain(|(column, _)| wanted.contains(column));
        found.sort_by_key(|(column, _)| wanted.iter().position(|wanted| wanted == column));
        Ok(found.into_iter().map(|(_, buffer)| buffer).collect())
    }

    /// The fault to report when too few columns can be read: `cause` if there is one, or else a drive that is
    /// out of service.
    pub fn unrecoverable(&self, cause: Option<Fault>) -> Fault {
        let absent = || self.chunk.drives().find(|&id| !self.drives.view().membership().is_working(id));
        cause
            .or_else(|| absent().map(Fault::missing))
            .unwrap_or(Fault::Damaged("a chunk has too few columns".into()))
    }
}
