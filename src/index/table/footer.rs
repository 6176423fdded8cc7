//! A table's footer: the index of its blocks, with their checksums, and its Bloom filter.

use serde::{Deserialize, Serialize};

use crate::array::{RecordFormat, Versioned};
use crate::device::Fault;
use crate::digest::crc32c;

pub const FOOTER: RecordFormat = RecordFormat { name: "a table's footer", magic: *b"PRUN", version: 1 };

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct BlockEntry {
    /// The offset in the table at which the block ends. It begins where the previous block ends.
    pub end: u32,
    /// The offset and the length of the block's separator in [`Footer::separators`].
    pub key: (u32, u32),
    #[serde(with = "postcard::fixint::le")]
    pub crc: u32,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Footer {
    pub blocks: Vec<BlockEntry>,
    /// For each block a *separator*, concatenated: a key that is not less than any in the block, and less than
    /// any in the next. It is usually a few bytes long, even if the rows' keys are long.
    #[serde(with = "serde_bytes")]
    pub separators: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub filter: Vec<u8>,
}

impl Versioned for Footer {
    type Version1 = Self;
}

impl Footer {
    /// The memory that the footer takes in the cache.
    pub fn bytes(&self) -> usize {
        self.blocks.capacity() * size_of::<BlockEntry>() + self.separators.capacity() + self.filter.capacity()
    }

    /// The number of the only block that can have `key`. If `key` is past the table's last, it is the number
    /// of blocks.
    pub fn block_for(&self, key: &[u8]) -> usize {
        self.blocks.partition_point(|block| self.separator(block) < key)
    }

    pub fn separator(&self, block: &BlockEntry) -> &[u8] {
        &self.separators[block.key.0 as usize..][..block.key.1 as usize]
    }

    /// Returns block `number` out of `bytes`, if it matches its checksum. `bytes` are the table's from offset
    /// `start` on.
    pub fn verified_block<'a>(
        &self,
        bytes: &'a [u8],
        start: usize,
        number: usize,
    ) -> Result<&'a [u8], Fault> {
        let block = &bytes[self.start_of(number) - start..self.start_of(number + 1) - start];
        if crc32c(block) != self.blocks[number].crc {
            return Err(Fault::Damaged("a block of the index fails its checksum".into()));
        }
        Ok(block)
    }

    pub fn start_of(&self, block: usize) -> usize {
        block.checked_sub(1).map_or(0, |before| self.blocks[before].end as usize)
    }
}
