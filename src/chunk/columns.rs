//! Reads rows of a chunk's columns, verified, and makes those that can't be read from the others.

use std::cell::Cell;
use std::ops::Range;

use futures_util::future::join_all;

use crate::drive::{Drives, Fault};
use crate::placement::ErasureDecoder;
use crate::runtime::Buffer;
use crate::schema::{BLOCK, Chunk};

pub struct ColumnReader<'a> {
    pub drives: &'a Drives,
    pub chunk: &'a Chunk,
    /// Whether a drive that works has failed to give its part.
    pub found_damage: Cell<bool>,
}

impl<'a> ColumnReader<'a> {
    pub fn new(drives: &'a Drives, chunk: &'a Chunk) -> Self {
        Self { drives, chunk, found_damage: Cell::new(false) }
    }

    pub fn is_on_working_drive(&self, column: usize) -> bool {
        self.drives.view().membership().is_working(self.chunk.columns[column].drive)
    }

    pub fn record_failure(&self, column: usize) {
        self.found_damage.update(|met| met || self.is_on_working_drive(column));
    }

    /// From the column's own drive alone.
    pub async fn read(&self, column: usize, rows: Range<usize>) -> Result<Buffer, Fault> {
        let len = self.chunk.column_len(column, rows.clone());
        if len == 0 {
            return Ok(Buffer::new(0));
        }
        let read =
            self.drives.read_extent(self.chunk.sectors(column, rows.clone())).await.and_then(|mut buffer| {
                buffer.set_len(len);
                self.chunk.verify(column, rows.start, &buffer).map(|()| buffer)
            });
        read.inspect_err(|_| self.record_failure(column))
    }

    /// Reads `count` of the columns that are not `passed_over`, or gives the first fault that kept it from that.
    pub async fn read_any(
        &self,
        rows: Range<usize>,
        count: usize,
        passed_over: impl Fn(usize) -> bool,
    ) -> Result<Vec<(usize, Buffer)>, Option<Fault>> {
        let mut untried: Vec<_> =
            (0..self.chunk.columns.len()).filter(|&column| !passed_over(column)).collect();
        // A drive that has been taken out is the last resort.
        untried.sort_by_key(|&column| {
            (self.chunk.column_len(column, rows.clone()) > 0, !self.is_on_working_drive(column))
        });
        let (mut found, mut first_fault, mut untried) = (Vec::new(), None, &untried[..]);
        while found.len() < count {
            let Some(next) = untried.split_off(..count - found.len()) else { return Err(first_fault) };
            let reads = join_all(next.iter().map(|&column| self.read(column, rows.clone()))).await;
            for (&column, read) in next.iter().zip(reads) {
                match read {
                    Ok(buffer) => found.push((column, buffer)),
                    Err(fault) => first_fault = first_fault.or(Some(fault)),
                }
            }
        }
        Ok(found)
    }

    /// Makes a column from as many others as the chunk has for data, and verifies it.
    pub fn reconstruct(
        &self,
        column: usize,
        first_row: usize,
        known: &[(usize, &[u8])],
        into: &mut [u8],
    ) -> Result<(), Fault> {
        let recipe = ErasureDecoder::new(&known.iter().map(|(column, _)| *column).collect::<Vec<_>>());
        recipe.reconstruct(column, known.iter().map(|(_, bytes)| *bytes), into);
        self.chunk.verify(column, first_row, into)
    }

    /// The `wanted` columns, from their own drives where those work and are right.
    pub async fn read_or_reconstruct(
        &self,
        wanted: &[usize],
        rows: Range<usize>,
    ) -> Result<Vec<Buffer>, Fault> {
        match self.obtain_at_once(wanted, rows.clone()).await {
            // Different columns may be bad in different rows.
            Err(_) if rows.len() > 1 => {}
            obtained => return obtained,
        }
        let mut buffers: Vec<_> = wanted.iter().map(|_| Buffer::new(rows.len() * BLOCK)).collect();
        for row in rows {
            let blocks = self.obtain_at_once(wanted, row..row + 1).await?;
            buffers.iter_mut().zip(blocks).for_each(|(buffer, block)| buffer.extend_from_slice(&block));
        }
        Ok(buffers)
    }

    async fn obtain_at_once(&self, wanted: &[usize], rows: Range<usize>) -> Result<Vec<Buffer>, Fault> {
        let tried: Vec<_> =
            wanted.iter().copied().filter(|&column| self.is_on_working_drive(column)).collect();
        let (mut found, mut first_fault) = (Vec::new(), None);
        for (&column, read) in
            tried.iter().zip(join_all(tried.iter().map(|&column| self.read(column, rows.clone()))).await)
        {
            match read {
                Ok(buffer) => found.push((column, buffer)),
                Err(fault) => first_fault = first_fault.or(Some(fault)),
            }
        }
        if found.len() < wanted.len() {
            let lacking = self.chunk.width().saturating_sub(found.len());
            let more = self.read_any(rows.clone(), lacking, |column| tried.contains(&column)).await;
            found.extend(more.map_err(|fault| self.unrecoverable(first_fault.or(fault)))?);
        }
        let mut made = Vec::new();
        for &column in wanted.iter().filter(|&&column| found.iter().all(|(own, _)| *own != column)) {
            let known: Vec<_> = found.iter().map(|(column, bytes)| (*column, &bytes[..])).collect();
            let len = self.chunk.column_len(column, rows.clone());
            let mut buffer = Buffer::new(len);
            buffer.set_len(len);
            self.reconstruct(column, rows.start, &known[..self.chunk.width()], &mut buffer)?;
            made.push((column, buffer));
        }
        found.append(&mut made);
        found.retain(|(column, _)| wanted.contains(column));
        found.sort_by_key(|(column, _)| wanted.iter().position(|wanted| wanted == column));
        Ok(found.into_iter().map(|(_, buffer)| buffer).collect())
    }

    pub fn unrecoverable(&self, met: Option<Fault>) -> Fault {
        let absent = || self.chunk.drives().find(|&id| !self.drives.view().membership().is_working(id));
        met.or_else(|| absent().map(Fault::missing))
            .unwrap_or(Fault::Damaged("a chunk has too few columns".into()))
    }
}
