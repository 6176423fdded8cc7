//! Writes blocks into a chunk as they arrive, and computes each stripe's parity on the way.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::array::{Drives, Extent};
use crate::cipher::{self, BlockCipher, DataKey, Salt};
use crate::device::Fault;
use crate::placement::{multiply_add, parity_factor};
use crate::runtime::{Buffer, SharedBuffer, join_all};
use crate::schema::{BLOCK, BlockEncryption, Chunk, crc};
use crate::space::Extents;

/// The space that a shard has allocated for one chunk: an extent for each column.
#[derive(Serialize, Deserialize)]
pub struct ChunkAllocation {
    pub data_columns: u8,
    pub columns: Extents,
    /// How many bytes of the object fit, not counting copies or parity.
    pub bytes: usize,
}

/// Writes that are submitted together. Each is an extent, a buffer, and the offset in the buffer at which its
/// bytes begin.
#[derive(Default)]
pub struct WriteBatch(Vec<(Extent, SharedBuffer, usize)>);

impl WriteBatch {
    pub fn add(&mut self, extent: Extent, buffer: &SharedBuffer, at: usize) {
        if extent.len > 0 {
            self.0.push((extent, buffer.clone(), at));
        }
    }

    /// Submits the writes, and returns when all have ended, even if one fails. It doesn't flush.
    pub async fn run(self, drives: &Drives) -> Result<(), Fault> {
        self.run_and_keep_failed(drives).await.into_iter().next().map_or(Ok(()), |failed| Err(failed.fault))
    }

    /// Like [`Self::run`], but returns the writes that have failed.
    pub async fn run_and_keep_failed(mut self, drives: &Drives) -> Vec<FailedWrite> {
        // Adjacent writes that are submitted in order are merged into one request to the drive.
        self.0.sort_by_key(|(extent, ..)| *extent);
        let results =
            join_all(self.0.iter().map(|(extent, buffer, at)| drives.write(*extent, buffer, *at))).await;
        let failed = self.0.into_iter().zip(results).filter_map(|((extent, buffer, at), result)| {
            Some(FailedWrite { extent, buffer, at, fault: result.err()? })
        });
        failed.collect()
    }
}

/// A write that has failed, with its bytes, which begin at `at` of `buffer`.
pub struct FailedWrite {
    pub extent: Extent,
    pub buffer: SharedBuffer,
    pub at: usize,
    pub fault: Fault,
}

/// Encrypts the blocks of one segment. Each attempt at a segment gets a new `Encryptor` with a new salt, so
/// no nonce repeats when a part is sent again.
pub struct Encryptor {
    salt: Salt,
    cipher: BlockCipher,
    next_block: u64,
}

impl Encryptor {
    pub fn new(key: &DataKey) -> Self {
        let salt = cipher::random();
        Self { salt, cipher: key.block_cipher(&salt), next_block: 0 }
    }

    /// Encrypts the segment's next block in place, and adds its tag to `encryption`.
    pub fn encrypt(&mut self, block: &mut [u8], encryption: &mut Option<BlockEncryption>) {
        let tag = self.cipher.encrypt(self.next_block, block);
        self.next_block += 1;
        encryption
            .get_or_insert_with(|| BlockEncryption { salt: self.salt, tags: Vec::new() })
            .tags
            .push(tag);
    }
}

/// Fills one allocation with blocks, and builds the [`Chunk`] that describes them. It does no I/O itself: it
/// adds its writes to a [`WriteBatch`], which the caller runs.
pub struct ChunkWriter {
    chunk: Chunk,
    bytes: usize,
    /// The parity so far of the unfinished stripe, one buffer for each parity column.
    parity: Vec<Buffer>,
}

impl ChunkWriter {
    pub fn new(ChunkAllocation { data_columns, columns, bytes }: ChunkAllocation) -> Self {
        Self { chunk: Chunk::new(data_columns, columns), bytes, parity: Vec::new() }
    }

    /// How many more bytes fit.
    pub fn remaining(&self) -> usize {
        self.bytes - self.chunk.len()
    }

    /// Appends the bytes in `buffer`, which must be whole blocks unless they end the segment.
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
            // The first column's factors are all one, so each parity block starts as a copy of this block.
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
            self.finish_stripe(writes);
        }
    }

    fn finish_stripe(&mut self, writes: &mut WriteBatch) {
        let stripes = self.chunk.stripes().saturating_sub(1)..self.chunk.stripes();
        for (column, mut sum) in (self.chunk.width()..).zip(self.parity.drain(..)) {
            self.chunk.parity_crcs.push(crc(&sum));
            sum.pad();
            writes.add(self.chunk.sectors(column, stripes.clone()), &SharedBuffer::new(sum), 0);
        }
    }

    /// Moves the unfinished parity out of the arena. Call this before waiting for a slow client, which must
    /// not tie up the core's arena buffers.
    pub fn move_to_heap(&mut self) {
        for sum in self.parity.iter_mut().filter(|sum| sum.is_in_arena()) {
            let mut moved = Buffer::from_heap(sum.len());
            moved.extend_from_slice(sum);
            *sum = moved;
        }
    }

    /// Adds the writes of the last stripe's parity, and returns the chunk, trimmed to the bytes that it has.
    pub fn finish(mut self, writes: &mut WriteBatch) -> Chunk {
        self.finish_stripe(writes);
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
