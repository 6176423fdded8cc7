//! Builds one run in memory from rows in order, and writes it.

use super::block::{BLOCK_BYTES, encode_row};
use super::copies::Pointer;
use super::filter::{self, KeyHash};
use super::run::{BlockEntry, Run, SUMMARY, Summary};
use super::tier::{Counts, Slice};
use super::{IndexContext, after_key};
use crate::digest::crc32c;
use crate::drive::{AllocationPurpose, Fault};

#[derive(Default)]
pub(super) struct RunWriter {
    bytes: Vec<u8>,
    block_start: usize,
    summary: Summary,
    hashes: Vec<KeyHash>,
    first_key: Vec<u8>,
    last_key: Vec<u8>,
    pub counts: Counts,
}

impl RunWriter {
    pub fn add(&mut self, key: &[u8], value: Option<&[u8]>) {
        if self.counts.rows == 0 {
            self.first_key = key.to_vec();
        } else {
            assert!(key > &self.last_key[..]);
        }
        let row_bytes = key.len() + value.map_or(0, <[u8]>::len);
        if self.bytes.len() - self.block_start + row_bytes > BLOCK_BYTES {
            self.end_block();
        }
        let previous = if self.bytes.len() == self.block_start { &[][..] } else { &self.last_key };
        encode_row(&mut self.bytes, previous, key, value);
        key.clone_into(&mut self.last_key);
        self.hashes.push(KeyHash::of(key));
        self.counts.note(value.is_none());
    }

    /// With what the summary needs in memory, so that tiny rows make no huge summary.
    pub fn size(&self) -> usize {
        self.bytes.len() + self.summary.last_keys.len() + size_of_val(&self.hashes[..])
    }

    fn end_block(&mut self) {
        if self.bytes.len() == self.block_start {
            return;
        }
        self.summary.blocks.push(BlockEntry {
            end: self.bytes.len() as u32,
            key: (self.summary.last_keys.len() as u32, self.last_key.len() as u32),
            crc: crc32c(&self.bytes[self.block_start..]),
        });
        self.summary.last_keys.extend_from_slice(&self.last_key);
        self.block_start = self.bytes.len();
    }

    /// Completes `bytes`, and returns where the summary begins in them.
    pub fn encode(&mut self, salt: u64) -> (&[u8], usize) {
        self.end_block();
        self.summary.filter = filter::build(&self.hashes);
        self.bytes.extend(SUMMARY.encode(salt, &self.summary));
        (&self.bytes, self.block_start)
    }

    /// Writes the run, if it has any rows. It does not flush.
    pub async fn finish(
        mut self,
        home: &IndexContext,
        purpose: AllocationPurpose,
    ) -> Result<Option<Slice>, Fault> {
        if self.counts.rows == 0 {
            return Ok(None);
        }
        let is_movable = self.counts.tombstones == 0 && self.size() >= home.commons.limits.table_bytes / 2;
        let (bytes, summary_start) = self.encode(home.salt());
        let (pointer, allocations) = Pointer::write(home, bytes, summary_start, purpose).await?;
        self.summary.blocks.shrink_to_fit();
        self.summary.last_keys.shrink_to_fit();
        Ok(Some(Slice {
            run: Run::new(home, pointer, allocations, Some(self.summary)),
            first: self.first_key.into(),
            end: after_key(&self.last_key).into(),
            movable: is_movable.then_some(self.counts),
        }))
    }
}
