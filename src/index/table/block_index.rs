//! Finds the block of a table that can have a key.
//!
//! A small table's *footer* lists its blocks, and has a Bloom filter of its keys. A large table has several
//! such lists, called *partitions*, of about 4 KiB each. Its footer then lists the partitions, and has only a
//! coarse filter. That takes so little memory that the footers of a very large index stay cached, and it
//! still saves most reads of partitions.

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};

use super::filter::{self, KeyHash};
use crate::array::{RecordFormat, Versioned};
use crate::device::Fault;
use crate::digest::crc32c;

pub const FOOTER: RecordFormat = RecordFormat { name: "a table's footer", magic: *b"PRUN", version: 2 };

/// Describes one block or one partition.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Entry {
    /// The offset in the table at which it ends. It begins where the previous one ends.
    pub end: u32,
    /// The offset and the length of its separator in [`BlockIndex::separators`].
    pub key: (u32, u32),
    #[serde(with = "postcard::fixint::le")]
    pub crc: u32,
}

/// A footer or a partition.
#[derive(Default, Serialize, Deserialize)]
pub struct BlockIndex {
    pub entries: Vec<Entry>,
    /// For each entry a *separator*, concatenated: a key that is not less than any of the entry's, and less
    /// than any of the next one's. It is usually a few bytes long, even if the rows' keys are long.
    #[serde(with = "serde_bytes")]
    pub separators: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub filter: Vec<u8>,
    /// The offset in the table at which the first entry begins. Partitions follow the blocks, so a footer
    /// lists partitions if this is not zero.
    pub start: u32,
    /// In a partition, how many of the table's blocks come before its first.
    pub blocks_before: u32,
}

impl Versioned for BlockIndex {
    type Version1 = (Vec<Entry>, ByteBuf, ByteBuf);
}

impl From<(Vec<Entry>, ByteBuf, ByteBuf)> for BlockIndex {
    fn from((entries, separators, filter): (Vec<Entry>, ByteBuf, ByteBuf)) -> Self {
        Self { entries, separators: separators.into_vec(), filter: filter.into_vec(), ..Self::default() }
    }
}

impl BlockIndex {
    /// The memory that it takes in the cache.
    pub fn bytes(&self) -> usize {
        self.entries.capacity() * size_of::<Entry>() + self.separators.capacity() + self.filter.capacity()
    }

    /// Adds an entry for `bytes`, which follow those of the last entry.
    pub fn push(&mut self, bytes: &[u8], separator: &[u8]) {
        self.entries.push(Entry {
            end: (self.end() + bytes.len()) as u32,
            key: (self.separators.len() as u32, separator.len() as u32),
            crc: crc32c(bytes),
        });
        self.separators.extend_from_slice(separator);
    }

    /// The number of the only entry that can have `key`. If `key` is past the last, it is the number of
    /// entries.
    pub fn entry_for(&self, key: &[u8]) -> usize {
        self.entries.partition_point(|entry| self.separator_of(entry) < key)
    }

    pub fn separator(&self, number: usize) -> &[u8] {
        self.separator_of(&self.entries[number])
    }

    fn separator_of(&self, entry: &Entry) -> &[u8] {
        &self.separators[entry.key.0 as usize..][..entry.key.1 as usize]
    }

    /// Returns the bytes of entry `number`, if they match their checksum. `bytes` are the table's from offset
    /// `start` on.
    pub fn verified<'a>(&self, bytes: &'a [u8], start: usize, number: usize) -> Result<&'a [u8], Fault> {
        let own = &bytes[self.start_of(number) - start..self.start_of(number + 1) - start];
        if crc32c(own) != self.entries[number].crc {
            return Err(Fault::Damaged("a block of the index fails its checksum".into()));
        }
        Ok(own)
    }

    pub fn start_of(&self, number: usize) -> usize {
        number.checked_sub(1).map_or(self.start, |before| self.entries[before].end) as usize
    }

    pub fn encode_partition(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("plain data serialises")
    }

    pub fn end(&self) -> usize {
        self.start_of(self.entries.len())
    }
}

/// The methods for a footer. One that lists blocks counts as its table's only partition.
impl BlockIndex {
    pub fn is_partitioned(&self) -> bool {
        self.start > 0
    }

    pub fn partitions(&self) -> usize {
        if self.is_partitioned() { self.entries.len() } else { 1 }
    }

    /// The number of the only partition that can have `key`, or the number of partitions if none can.
    pub fn partition_for(&self, key: &[u8]) -> usize {
        if self.is_partitioned() { self.entry_for(key) } else { 0 }
    }

    /// Returns false only if the coarse filter shows that the table lacks the key.
    #[inline]
    pub fn may_contain(&self, hash: KeyHash) -> bool {
        !self.is_partitioned() || filter::coarse_may_contain(&self.filter, hash)
    }

    /// Encodes the footer as the record that it was read from, which has that checksum and may be of version
    /// 1.
    pub fn encode_as(&self, salt: u64, checksum: [u8; 8]) -> Vec<u8> {
        let version_1 = (&self.entries, Bytes::new(&self.separators), Bytes::new(&self.filter));
        let old = RecordFormat { version: 1, ..FOOTER }.encode(salt, &version_1);
        if old.starts_with(&checksum) { old } else { FOOTER.encode(salt, self) }
    }

    /// Verifies and decodes a partition. `bytes` are the table's from offset `start` on.
    pub fn decode_partition(&self, bytes: &[u8], start: usize, number: usize) -> Result<Self, Fault> {
        postcard::from_bytes(self.verified(bytes, start, number)?).map_err(|error| FOOTER.malformed(error))
    }
}
