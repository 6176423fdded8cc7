//! Reads consecutive blocks of a chunk into one buffer, and rebuilds those that are corrupt or on a failed
//! or slow drive.

use std::ops::Range;

use smallvec::SmallVec;

use super::column_reader::ColumnReader;
use super::writer::FailedWrite;
use crate::array::{Drives, hedge};
use crate::device::{Fault, SECTOR};
use crate::runtime::{Buffer, Semaphore, SharedBuffer, join_all};
use crate::schema::{BLOCK, Chunk};

enum BlockState {
    /// Read from this column, and not yet checked against its CRC.
    Unverified(usize),
    Verified,
    /// Has to be rebuilt. If a read was tried, this has its column and its fault.
    Missing(Option<(usize, Fault)>),
}

/// Consecutive blocks of a chunk, in one buffer. [`Self::read`] fills it, [`Self::verify_and_rebuild`] makes
/// it correct, and only then does [`Self::into_buffer`] give out the bytes.
pub struct FetchedBlocks {
    buffer: Buffer,
    first_block: usize,
    blocks: SmallVec<[BlockState; 4]>,
    /// Whether a working drive has failed a read or returned a bad block. The caller should then have the
    /// chunk repaired.
    pub found_damage: bool,
}

impl FetchedBlocks {
    /// Reads the range `bytes` of the chunk, which must begin at a block, as far as its drives are working. A
    /// chunk that is stored as copies is read from the least busy drive. Blocks that the other drives can
    /// supply much sooner are left to be rebuilt. Nothing is verified yet.
    pub async fn read(drives: &Drives, chunk: &Chunk, bytes: Range<usize>, mut buffer: Buffer) -> Self {
        let (view, width, first_block) = (drives.view(), chunk.width(), bytes.start / BLOCK);
        let is_working = |column: &usize| view.membership().is_working(chunk.columns[*column].drive);
        buffer.set_len(bytes.len().next_multiple_of(SECTOR));
        let (buffer, blocks) = (SharedBuffer::new(buffer), first_block..bytes.end.div_ceil(BLOCK));
        let drive = |column: usize| chunk.columns[column].drive;
        let can_rebuild = |column: usize, waited| {
            let is_quick = |&other: &usize| {
                chunk.columns[other].len == 0
                    || (other != column && drives.could_overtake(drive(other), waited))
            };
            (0..chunk.columns.len()).filter(is_quick).count() >= width
        };
        let read = async |column: Option<usize>, stripes: Range<usize>, at: usize| {
            let column = column.ok_or(None)?;
            let read = drives.read(chunk.sectors(column, stripes), &buffer, at);
            let read = match chunk.columns.len() > width {
                true => {
                    hedge::unless_overtaken(read, |waited| can_rebuild(column, waited)).await.ok_or(None)?
                }
                false => read.await,
            };
            read.map(|()| column).map_err(|fault| Some((column, fault)))
        };
        let state = |read: Result<usize, _>| read.map_or_else(BlockState::Missing, BlockState::Unverified);
        let blocks = if width == 1 {
            let copy = (0..chunk.columns.len())
                .filter(is_working)
                .min_by_key(|&copy| (drives.is_lagging(drive(copy)), drives.load(drive(copy))));
            let read = read(copy, blocks.clone(), 0).await;
            blocks.map(|_| state(read.clone())).collect()
        } else {
            let reads = blocks.map(|block| {
                let stripe = block / width;
                read(
                    Some(block % width)
                        .filter(is_working)
                        .filter(|&column| !drives.is_lagging(drive(column))),
                    stripe..stripe + 1,
                    (block - first_block) * BLOCK,
                )
            });
            join_all(reads).await.into_iter().map(state).collect()
        };
        let mut buffer = buffer.into_buffer();
        buffer.set_len(bytes.len());
        Self { buffer, first_block, blocks, found_damage: false }
    }

    /// Takes the blocks that have never reached their drives from the writes that failed.
    pub fn fill_from(&mut self, chunk: &Chunk, failed: &[FailedWrite]) {
        let blocks = (self.first_block..).zip(&mut self.blocks).zip(self.buffer.chunks_mut(BLOCK));
        for ((number, state), block) in blocks {
            let (column, stripe) = (number % chunk.width(), number / chunk.width());
            let sectors = chunk.sectors(column, stripe..stripe + 1);
            if let Some(write) = failed.iter().find(|write| write.extent.contains(&sectors)) {
                write.buffer.copy_to(write.at + (sectors.offset - write.extent.offset) as usize, block);
                *state = BlockState::Unverified(column);
            }
        }
    }

    pub fn has_missing_blocks(&self) -> bool {
        self.blocks.iter().any(|state| matches!(state, BlockState::Missing(_)))
    }

    /// Verifies every block, and rebuilds those that are bad or missing from the other columns. `rebuilds`
    /// limits how many rebuilds run at once.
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
            if let BlockState::Unverified(column) = *state {
                let verified = chunk.verify(column, number / width, block);
                *state = verified.map_or_else(
                    |fault| BlockState::Missing(Some((column, fault))),
                    |()| BlockState::Verified,
                );
            }
            if let BlockState::Missing(Some((column, fault))) = state {
                columns.record_failure(*column, fault);
            }
        }
        let mut rebuilt = Ok(());
        if self.has_missing_blocks() {
            // Rebuilds are limited because the other columns are read into buffers that no memory budget
            // counts.
            let _permit = rebuilds.acquire().await;
            rebuilt = Box::pin(self.rebuild(&columns)).await;
        }
        self.found_damage |= columns.found_damage.get();
        rebuilt
    }

    async fn rebuild(&mut self, columns: &ColumnReader<'_>) -> Result<(), Fault> {
        let width = columns.chunk.width();
        let mut blocks =
            (self.first_block..).zip(&mut self.blocks).zip(self.buffer.chunks_mut(BLOCK)).peekable();
        let mut stripes = Vec::new();
        while let Some(stripe) = blocks.peek().map(|((number, _), _)| number / width) {
            let in_stripe =
                std::iter::from_fn(|| blocks.next_if(|((number, _), _)| number / width == stripe));
            stripes.push(rebuild_stripe(
                columns,
                stripe,
                in_stripe.map(|((number, state), block)| (number % width, state, block)).collect(),
            ));
        }
        join_all(stripes).await.into_iter().collect()
    }

    /// Panics unless [`Self::verify_and_rebuild`] has succeeded.
    pub fn into_buffer(self) -> Buffer {
        assert!(self.blocks.iter().all(|state| matches!(state, BlockState::Verified)));
        self.buffer
    }
}

/// Rebuilds the missing blocks of one stripe. `blocks` are the stripe's blocks that lie in the buffer, each
/// with its column. The good ones among them needn't be read again.
async fn rebuild_stripe(
    columns: &ColumnReader<'_>,
    stripe: usize,
    blocks: Vec<(usize, &mut BlockState, &mut [u8])>,
) -> Result<(), Fault> {
    let (good, missing): (Vec<_>, Vec<_>) =
        blocks.into_iter().partition(|(_, state, _)| matches!(state, BlockState::Verified));
    if missing.is_empty() {
        return Ok(());
    }
    let failures = missing.iter().filter_map(|(_, state, _)| {
        if let BlockState::Missing(failure) = state { failure.clone() } else { None }
    });
    let failures: Vec<_> = failures.collect();
    let mut known: Vec<_> = good.iter().map(|(column, _, block)| (*column, &**block)).collect();
    let is_excluded = |column| {
        known.iter().any(|(other, _)| *other == column) || failures.iter().any(|(other, _)| *other == column)
    };
    let others = columns.read_any(stripe..stripe + 1, columns.chunk.width() - known.len(), is_excluded).await;
    let others = others
        .map_err(|fault| columns.unrecoverable(failures.first().map(|(_, other)| other.clone()).or(fault)))?;
    known.extend(others.iter().map(|(column, buffer)| (*column, &buffer[..])));
    for (column, state, block) in missing {
        columns.reconstruct(column, stripe, &known, block)?;
        *state = BlockState::Verified;
    }
    Ok(())
}
