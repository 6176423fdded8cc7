//! Builds one table in memory from rows in key order, and writes it to the mirrors.

use std::rc::Rc;

use super::block::{BLOCK_BYTES, encode_row, shared_len};
use super::filter::{self, KeyHash};
use super::footer::{BlockEntry, FOOTER, Footer};
use super::level::{RowCounts, Slice};
use super::reader::{Table, TableResources};
use crate::device::Fault;
use crate::digest::crc32c;
use crate::index::key_value::after_key;
use crate::index::mirrors::{MirrorSet, Pointer};
use crate::space::AllocationPurpose;

#[derive(Default)]
pub struct TableWriter {
    bytes: Vec<u8>,
    block_start: usize,
    footer: Footer,
    hashes: Vec<KeyHash>,
    first_key: Vec<u8>,
    last_key: Vec<u8>,
    pub counts: RowCounts,
}

impl TableWriter {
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
        self.bytes.len() + self.footer.separators.len() + size_of_val(&self.hashes[..])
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
        self.footer.blocks.push(BlockEntry {
            end: self.bytes.len() as u32,
            key: (self.footer.separators.len() as u32, separator.len() as u32),
            crc: crc32c(&self.bytes[self.block_start..]),
        });
        self.footer.separators.extend_from_slice(separator);
        self.block_start = self.bytes.len();
    }

    /// Appends the footer. Returns the table's bytes, and the offset in them at which the footer begins.
    pub fn encode(&mut self, salt: u64) -> (&[u8], usize) {
        self.end_block(None);
        self.footer.filter = filter::build(&self.hashes);
        self.bytes.extend(FOOTER.encode(salt, &self.footer));
        (&self.bytes, self.block_start)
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
        let is_movable = self.counts.tombstones == 0 && self.size() >= resources.table_bytes / 2;
        let (bytes, footer_start) = self.encode(mirrors.salt());
        let (pointer, allocations) = Pointer::write(mirrors, bytes, footer_start, purpose).await?;
        self.footer.blocks.shrink_to_fit();
        self.footer.separators.shrink_to_fit();
        Ok(Some(Slice {
            table: Table::new(resources, mirrors.salt(), pointer, allocations, Some(Rc::new(self.footer))),
            first: self.first_key.into(),
            end: after_key(&self.last_key).into(),
            movable: is_movable.then_some(self.counts),
        }))
    }
}
