//! Lays blocks out in a chunk as they arrive, and sums up each row's parity on the way.

use std::ops::Range;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::seal::Encryptor;
use crate::drive::{Drives, Extent, Extents, Fault};
use crate::placement::{multiply_add, parity_factor};
use crate::runtime::{Buffer, SharedBuffer};
use crate::schema::{BLOCK, Chunk, crc};

/// Space that has been granted for one chunk.
#[derive(Serialize, Deserialize)]
pub struct ChunkAllocation {
    pub data_columns: u8,
    pub columns: Extents,
    /// How many bytes of data it is for.
    pub bytes: usize,
}

/// Writes that go out together.
#[derive(Default)]
pub struct WriteBatch(Vec<(Extent, SharedBuffer, usize)>);

impl WriteBatch {
    pub fn add(&mut self, place: Extent, buffer: &SharedBuffer, at: usize) {
        if place.len > 0 {
            self.0.push((place, buffer.clone(), at));
        }
    }

    /// Returns when all have ended.
    pub async fn run(mut self, drives: &Drives) -> Result<(), Fault> {
        // Neighbours that are submitted together become one request to the drive.
        self.0.sort_by_key(|(place, ..)| *place);
        let writes = self.0.iter().map(|(place, buffer, at)| drives.write(*place, buffer, *at));
        join_all(writes).await.into_iter().collect()
    }
}

pub struct ChunkWriter {
    chunk: Chunk,
    bytes: usize,
    /// Of the row that has been begun.
    parity: Vec<Buffer>,
}

impl ChunkWriter {
    pub fn new(ChunkAllocation { data_columns, columns, bytes }: ChunkAllocation) -> Self {
        Self { chunk: Chunk::new(data_columns, columns), bytes, parity: Vec::new() }
    }

    pub fn remaining(&self) -> usize {
        self.bytes - self.chunk.len()
    }

    /// Takes whole blocks, or the last bytes.
    pub fn append(
        &mut self,
        mut buffer: Buffer,
        mut encryptor: Option<&mut Encryptor>,
        writes: &mut WriteBatch,
    ) {
        let first = self.chunk.crcs.len();
        for block in buffer.chunks_mut(BLOCK) {
            if let Some(encryptor) = &mut encryptor {
                encryptor.encrypt(block, &mut self.chunk.encryption);
            }
            self.chunk.crcs.push(crc(block));
            self.chunk.len += block.len() as u32;
            if self.chunk.width() > 1 {
                self.add_to_parity(block, writes);
            }
        }
        buffer.pad();
        self.write_data(first..self.chunk.crcs.len(), &SharedBuffer::new(buffer), writes);
    }

    fn write_data(&self, blocks: Range<usize>, buffer: &SharedBuffer, writes: &mut WriteBatch) {
        let (chunk, width) = (&self.chunk, self.chunk.width());
        if width == 1 {
            return (0..chunk.columns.len())
                .for_each(|copy| writes.add(chunk.sectors(copy, blocks.clone()), buffer, 0));
        }
        for (at, block) in blocks.enumerate() {
            writes.add(chunk.sectors(block % width, block / width..block / width + 1), buffer, at * BLOCK);
        }
    }

    fn add_to_parity(&mut self, block: &[u8], writes: &mut WriteBatch) {
        let column = (self.chunk.crcs.len() - 1) % self.chunk.width();
        if column == 0 {
            // The first column's factors are all one.
            let mut copy = || {
                let mut sum = Buffer::new(block.len());
                sum.extend_from_slice(block);
                sum
            };
            self.parity = std::iter::repeat_with(&mut copy).take(self.chunk.scheme().parity.into()).collect();
        } else {
            for (number, sum) in self.parity.iter_mut().enumerate() {
                multiply_add(sum, parity_factor(number, column), block);
            }
        }
        if column + 1 == self.chunk.width() {
            self.end_row(writes);
        }
    }

    fn end_row(&mut self, writes: &mut WriteBatch) {
        let rows = self.chunk.stripes().saturating_sub(1)..self.chunk.stripes();
        for (column, mut sum) in (self.chunk.width()..).zip(self.parity.drain(..)) {
            self.chunk.parity_crcs.push(crc(&sum));
            sum.pad();
            writes.add(self.chunk.sectors(column, rows.clone()), &SharedBuffer::new(sum), 0);
        }
    }

    /// Before a wait for a client, which must not keep the core's buffers.
    pub fn move_to_heap(&mut self) {
        for sum in self.parity.iter_mut().filter(|sum| sum.is_in_arena()) {
            let mut moved = Buffer::from_heap(sum.len());
            moved.extend_from_slice(sum);
            *sum = moved;
        }
    }

    pub fn finish(mut self, writes: &mut WriteBatch) -> Chunk {
        self.end_row(writes);
        self.chunk.trim();
        self.chunk
    }
}

/// Moves the buffer's bytes from `at` on into `rest`.
pub fn split_off(buffer: &mut Buffer, at: usize, mut rest: Buffer) -> Buffer {
    rest.extend_from_slice(&buffer[at..]);
    buffer.set_len(at);
    rest
}
