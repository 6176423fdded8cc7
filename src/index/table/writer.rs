//! Builds one table in memory from rows in key order, and writes it to the mirrors.

use std::rc::Rc;

use super::block::{BLOCK_BYTES, encode_row};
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
            self.end_block();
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
        self.bytes.len() + self.footer.last_keys.len() + size_of_val(&self.hashes[..])
    }

    fn end_block(&mut self) {
        if self.bytes.len() == self.block_start {
            return;
        }
        self.footer.blocks.push(BlockEntry {
            end: self.bytes.len() as u32,
            key: (self.footer.last_keys.len() as u32, self.last_key.len() as u32),
            crc: crc32c(&self.bytes[self.block_start..]),
        });
        self.footer.last_keys.extend_from_slice(&self.last_key);
        self.block_start = self.bytes.len();
    }

    /// Appends the footer. Returns the table's bytes, and the offset in them at which the footer begins.
    pub fn encode(&mut self, salt: u64) -> (&[u8], usize) {
        self.end_block();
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
        self.footer.last_keys.shrink_to_fit();
        Ok(Some(Slice {
            table: Table::new(resources, mirrors.salt(), pointer, allocations, Some(Rc::new(self.footer))),
            first: self.first_key.into(),
            end: after_key(&self.last_key).into(),
            movable: is_movable.then_some(self.counts),
        }))
    }
}
