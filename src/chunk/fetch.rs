//! Reads consecutive blocks of a chunk into one buffer, whatever has become of some of its drives.

use std::ops::Range;

use futures_util::future::join_all;
use smallvec::SmallVec;

use super::columns::ColumnReader;
use crate::drive::{Drives, Fault, SECTOR};
use crate::runtime::{Buffer, Semaphore, SharedBuffer};
use crate::schema::{BLOCK, Chunk};

enum State {
    /// From this column.
    Read(usize),
    Good,
    /// With the column that has failed to give it, if one was asked.
    Lacking(Option<(usize, Fault)>),
}

pub struct FetchedBlocks {
    buffer: Buffer,
    first_block: usize,
    blocks: SmallVec<[State; 4]>,
    /// Whether a drive that works has failed to give its part.
    pub found_damage: bool,
}

impl FetchedBlocks {
    /// Reads what it can of `bytes`, which begin with a block. Nothing is verified yet.
    pub async fn read(drives: &Drives, chunk: &Chunk, bytes: Range<usize>, mut buffer: Buffer) -> Self {
        let (lineup, width, first_block) = (drives.view(), chunk.width(), bytes.start / BLOCK);
        let works = |column: &usize| lineup.membership().is_working(chunk.columns[*column].drive);
        buffer.set_len(bytes.len().next_multiple_of(SECTOR));
        let (buffer, blocks) = (SharedBuffer::new(buffer), first_block..bytes.end.div_ceil(BLOCK));
        let read = async |column: Option<usize>, rows: Range<usize>, at: usize| match column {
            Some(column) => match drives.read(chunk.sectors(column, rows), &buffer, at).await {
                Ok(()) => Ok(column),
                Err(fault) => Err(Some((column, fault))),
            },
            None => Err(None),
        };
        let state = |read: Result<usize, _>| read.map_or_else(State::Lacking, State::Read);
        let blocks = if width == 1 {
            let copy = (0..chunk.columns.len())
                .filter(works)
                .min_by_key(|&copy| drives.load(chunk.columns[copy].drive));
            let read = read(copy, blocks.clone(), 0).await;
            blocks.map(|_| state(read.clone())).collect()
        } else {
            let reads = blocks.map(|block| {
                let row = block / width;
                read(Some(block % width).filter(works), row..row + 1, (block - first_block) * BLOCK)
            });
            join_all(reads).await.into_iter().map(state).collect()
        };
        let mut buffer = buffer.into_buffer();
        buffer.set_len(bytes.len());
        Self { buffer, first_block, blocks, found_damage: false }
    }

    pub fn has_missing_blocks(&self) -> bool {
        self.blocks.iter().any(|state| matches!(state, State::Lacking(_)))
    }

    /// Verifies every block, and makes those that are bad or lacking from the other columns.
    pub async fn verify_and_rebuild(
        &mut self,
        drives: &Drives,
        chunk: &Chunk,
        rebuilds: &Semaphore,
    ) -> Result<(), Fault> {
        let (columns, width) = (ColumnReader::new(drives, chunk), chunk.width());
        for ((number, state), block) in
            (self.first_block..).zip(&mut self.blocks).zip(self.buffer.chunks(BLOCK))
        {
            if let State::Read(column) = *state {
                let verified = chunk.verify(column, number / width, block);
                *state =
                    verified.map_or_else(|fault| State::Lacking(Some((column, fault))), |()| State::Good);
            }
            if let State::Lacking(Some((column, _))) = state {
                columns.record_failure(*column);
            }
        }
        let mut rebuilt = Ok(());
        if self.has_missing_blocks() {
            // The other columns need buffers that no budget has counted.
            let _turn = rebuilds.acquire().await;
            rebuilt = Box::pin(self.rebuild(&columns)).await;
        }
        self.found_damage |= columns.found_damage.get();
        rebuilt
    }

    async fn rebuild(&mut self, columns: &ColumnReader<'_>) -> Result<(), Fault> {
        let width = columns.chunk.width();
        let mut blocks =
            (self.first_block..).zip(&mut self.blocks).zip(self.buffer.chunks_mut(BLOCK)).peekable();
        let mut rows = Vec::new();
        while let Some(row) = blocks.peek().map(|((number, _), _)| number / width) {
            let in_row = std::iter::from_fn(|| blocks.next_if(|((number, _), _)| number / width == row));
            rows.push(rebuild_row(
                columns,
                row,
                in_row.map(|((number, state), block)| (number % width, state, block)).collect(),
            ));
        }
        join_all(rows).await.into_iter().collect()
    }

    /// Only once it is complete.
    pub fn into_buffer(self) -> Buffer {
        assert!(self.blocks.iter().all(|state| matches!(state, State::Good)));
        self.buffer
    }
}

/// `blocks` are those of the row that the buffer has a place for, each with its column.
async fn rebuild_row(
    columns: &ColumnReader<'_>,
    row: usize,
    blocks: Vec<(usize, &mut State, &mut [u8])>,
) -> Result<(), Fault> {
    let (good, lacking): (Vec<_>, Vec<_>) =
        blocks.into_iter().partition(|(_, state, _)| matches!(state, State::Good));
    if lacking.is_empty() {
        return Ok(());
    }
    let failures = lacking
        .iter()
        .filter_map(|(_, state, _)| if let State::Lacking(failure) = state { failure.clone() } else { None });
    let failures: Vec<_> = failures.collect();
    let mut known: Vec<_> = good.iter().map(|(column, _, block)| (*column, &**block)).collect();
    let passed_over = |column| {
        known.iter().any(|(own, _)| *own == column) || failures.iter().any(|(own, _)| *own == column)
    };
    let gathered = columns.read_any(row..row + 1, columns.chunk.width() - known.len(), passed_over).await;
    let gathered = gathered
        .map_err(|fault| columns.unrecoverable(failures.first().map(|(_, own)| own.clone()).or(fault)))?;
    known.extend(gathered.iter().map(|(column, buffer)| (*column, &buffer[..])));
    for (column, state, block) in lacking {
        columns.reconstruct(column, row, &known, block)?;
        *state = State::Good;
    }
    Ok(())
}
