//! Builds one table in memory from rows in key order, and writes it to the mirrors.

use std::rc::Rc;

use super::block::{BLOCK_BYTES, encode_row, shared_len};
use super::block_index::{BlockIndex, FOOTER};
use super::filter::{self, KeyHash};
use super::reader::Table;
use super::resources::TableResources;
use super::slice::{RowCounts, Slice};
use crate::device::Fault;
use crate::index::key_value::after_key;
use crate::index::mirrors::{MirrorSet, Pointer};
use crate::space::AllocationPurpose;

/// Roughly what a block adds to its partition, beside its separator and its keys in the filter.
const STORED_ENTRY_BYTES: usize = 10;

#[derive(Default)]
pub struct TableWriter {
    bytes: Vec<u8>,
    block_start: usize,
    partition_bytes: usize,
    level_share: f64,
    /// The complete partitions, and the one that the next block goes into.
    partitions: Vec<BlockIndex>,
    partition: BlockIndex,
    separator_bytes: usize,
    hashes: Vec<KeyHash>,
    /// How many of `hashes` belong to complete partitions.
    hashes_in_partitions: usize,
    first_key: Vec<u8>,
    last_key: Vec<u8>,
    pub counts: RowCounts,
}

impl TableWriter {
    /// `level_share` is the share of the index's rows that the table's level will have.
    pub fn new(partition_bytes: usize, level_share: f64) -> Self {
        Self { partition_bytes, level_share, ..Self::default() }
    }

    /// Makes room for a table of about that size. Growing step by step would touch twice as many fresh pages.
    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(bytes);
    }

    /// Appends a row, whose key must sort after all earlier ones. A `value` of `None` is a tombstone.
    pub fn add(&mut self, key: &[u8], value: Option<&[u8]>) {
        if self.counts.rows == 0 {
            self.first_key = key.to_vec();
        } else {
            assert!(key > &self.last_key[..]);
        }
        let row_bytes = key.len() + value.map_or(0, <[u8]>::len);
        if self.bytes.len() - self.block_start + row_bytes > BLOCK_BYTES {
            self.end_block(Some(key));
        }
        let previous = if self.bytes.len() == self.block_start { &[][..] } else { &self.last_key };
        encode_row(&mut self.bytes, previous, key, value);
        key.clone_into(&mut self.last_key);
        self.hashes.push(KeyHash::of(key));
        self.counts.add_row(value.is_none());
    }

    /// The table's size so far. It includes the memory needed to build the footer, so that a table of tiny
    /// rows is finished before its footer becomes huge.
    pub fn size(&self) -> usize {
        self.bytes.len() + self.separator_bytes + size_of_val(&self.hashes[..])
    }

    /// `next_key` is the first key of the next block, if there is one.
    fn end_block(&mut self, next_key: Option<&[u8]>) {
        if self.bytes.len() == self.block_start {
            return;
        }
        // The shortest start of the next key that sorts after this block, unless that is the whole next key.
        let shortened =
            next_key.and_then(|next| next[..next.len() - 1].get(..=shared_len(&self.last_key, next)));
        let separator = shortened.filter(|short| short.len() < self.last_key.len()).unwrap_or(&self.last_key);
        self.partition.push(&self.bytes[self.block_start..], separator);
        self.separator_bytes += separator.len();
        self.block_start = self.bytes.len();
        let filter_bytes = filter::bytes_for(self.hashes.len() - self.hashes_in_partitions);
        let entry_bytes = self.partition.entries.len() * STORED_ENTRY_BYTES + self.partition.separators.len();
        if next_key.is_none() || filter_bytes + entry_bytes >= self.partition_bytes {
            self.end_partition();
        }
    }

    fn end_partition(&mut self) {
        let blocks_before = self.partition.blocks_before + self.partition.entries.len() as u32;
        let next = BlockIndex { start: self.bytes.len() as u32, blocks_before, ..BlockIndex::default() };
        let complete = self.partitions.push_mut(std::mem::replace(&mut self.partition, next));
        complete.filter = filter::build(&self.hashes[self.hashes_in_partitions..]);
        complete.entries.shrink_to_fit();
        complete.separators.shrink_to_fit();
        self.hashes_in_partitions = self.hashes.len();
    }

    /// Appends the partitions and the footer, to a table that has some rows. Returns the table's bytes, and
    /// the footer, whose end is the offset at which it begins in them.
    pub fn encode(&mut self, salt: u64) -> (&[u8], BlockIndex) {
        self.end_block(None);
        let footer =
            if self.partitions.len() == 1 { self.partitions.remove(0) } else { self.append_partitions() };
        self.bytes.extend(FOOTER.encode(salt, &footer));
        (&self.bytes, footer)
    }

    /// Returns the footer that lists them.
    fn append_partitions(&mut self) -> BlockIndex {
        let filter = filter::build_coarse(&self.hashes, self.level_share);
        let mut footer = BlockIndex { start: self.bytes.len() as u32, filter, ..BlockIndex::default() };
        for partition in &self.partitions {
            let encoded = partition.encode_partition();
            footer.push(&encoded, partition.separator(partition.entries.len() - 1));
            self.bytes.extend(encoded);
        }
        footer.entries.shrink_to_fit();
        footer.separators.shrink_to_fit();
        footer
    }

    /// Writes the table, and returns a slice of all of it, or `None` if it has no rows. It does not flush.
    pub async fn finish(
        mut self,
        mirrors: &MirrorSet,
        resources: &Rc<TableResources>,
        purpose: AllocationPurpose,
    ) -> Result<Option<Slice>, Fault> {
        if self.counts.rows == 0 {
            return Ok(None);
        }
        let is_movable = self.counts.tombstones == 0 && self.size() >= resources.limits.table_bytes / 2;
        let (bytes, footer) = self.encode(mirrors.salt());
        let (pointer, allocations) = Pointer::write(mirrors, bytes, footer.end(), purpose).await?;
        let table = Table::new(resources, mirrors.salt(), pointer, allocations);
        table.cache_footer(Rc::new(footer));
        // A large compaction would otherwise evict the partitions that lookups are using.
        for (number, partition) in
            (0..).zip(self.partitions).take_while(|_| resources.cache.has_room_for_partitions())
        {
            table.cache_partition(number, Rc::new(partition));
        }
        Ok(Some(Slice {
            table,
            first: self.first_key.into(),
            end: after_key(&self.last_key).into(),
            movable: is_movable.then_some(self.counts),
        }))
    }
}
