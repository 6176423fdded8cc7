//! A chunk: blocks on one or more drives, with the means to verify and rebuild each.
//!
//! Blocks fill rows of as many columns as the scheme has for data, and each row has its parity.
//! A column is one extent. The CRCs live here, in the index, and not beside the bytes. So data
//! stays aligned, a lost or misplaced write is caught, and checking needs no key.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::cipher::{DataKey, Salt, Tag};
use crate::digest::crc32c;
use crate::drive::{ArrayView, DriveId, Extent, Extents, Fault, Membership, SECTOR};
use crate::placement::Scheme;
use crate::runtime::Arena;

/// So many rows of one column fill a large buffer.
const BAND: usize = Arena::LARGE / BLOCK;

pub const BLOCK: usize = 64 << 10;

/// The CRC-32C of a block as it is stored, little-endian.
pub type Crc = [u8; 4];

pub fn crc(block: &[u8]) -> Crc {
    crc32c(block).to_le_bytes()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Chunk {
    pub data_columns: u8,
    /// Those of data first. One that no block has reached has no length, and needs no drive.
    /// A chunk that is only in a cloud pool has none.
    pub columns: Extents,
    /// Whole blocks, except at the end of a segment.
    pub len: u32,
    pub crcs: SmallVec<[Crc; 4]>,
    /// Row by row. Copies have none.
    pub parity_crcs: Vec<Crc>,
    pub encryption: Option<BlockEncryption>,
}

impl Chunk {
    pub fn new(data_columns: u8, columns: Extents) -> Self {
        Self {
            data_columns,
            columns,
            len: 0,
            crcs: SmallVec::new(),
            parity_crcs: Vec::new(),
            encryption: None,
        }
    }

    pub fn tiered() -> Self {
        Self::new(1, Extents::new())
    }

    pub fn is_tiered(&self) -> bool {
        self.columns.is_empty()
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn width(&self) -> usize {
        self.data_columns.into()
    }

    pub fn scheme(&self) -> Scheme {
        Scheme { data: self.data_columns, parity: (self.columns.len() - self.width()) as u8 }
    }

    pub fn stripes(&self) -> usize {
        self.len().div_ceil(self.width() * BLOCK)
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.columns.iter().copied().filter(|extent| extent.len > 0)
    }

    pub fn drives(&self) -> impl Iterator<Item = DriveId> {
        self.extents().map(|extent| extent.drive)
    }

    /// How many more drives it could lose. Below zero it can't be read.
    pub fn margin(&self, is_there: impl Fn(DriveId) -> bool) -> i32 {
        i32::from(self.scheme().parity) - self.drives().filter(|&id| !is_there(id)).count() as i32
    }

    /// Whether too few of its drives are attached for it to be read.
    pub fn is_lost(&self, lineup: &ArrayView) -> bool {
        self.margin(|id| lineup.drives.contains_key(&id)) < 0
    }

    pub fn is_on_open_drives(&self, roster: &Membership) -> bool {
        self.drives().all(|id| roster.accepts_data(id))
    }

    /// The bytes that those rows have in the column. Parity is as long as the row's first block.
    pub fn column_len(&self, column: usize, rows: Range<usize>) -> usize {
        let column = if column < self.width() { column } else { 0 };
        let row_bytes = self.width() * BLOCK;
        let in_last_row = (self.len() % row_bytes).saturating_sub(column * BLOCK).min(BLOCK);
        (self.len() / row_bytes * BLOCK + in_last_row)
            .min(rows.end * BLOCK)
            .saturating_sub(rows.start * BLOCK)
    }

    /// The sectors that hold those rows of the column.
    pub fn sectors(&self, column: usize, rows: Range<usize>) -> Extent {
        match self.column_len(column, rows.clone()) {
            0 => self.columns[column].slice(0, 0),
            len => self.columns[column].slice(rows.start * BLOCK, len.next_multiple_of(SECTOR)),
        }
    }

    /// Cuts the columns down to what has been written to them.
    pub fn trim(&mut self) {
        self.columns =
            (0..self.columns.len()).map(|column| self.sectors(column, 0..self.stripes())).collect();
    }

    fn crc_at(&self, column: usize, row: usize) -> Option<&Crc> {
        match column.checked_sub(self.width()) {
            None => self.crcs.get(row * self.width() + column),
            Some(_) if self.width() == 1 => self.crcs.get(row),
            Some(parity) => self.parity_crcs.get(row * usize::from(self.scheme().parity) + parity),
        }
    }

    /// Checks blocks of one column, from `first_row` on.
    pub fn verify(&self, column: usize, first_row: usize, bytes: &[u8]) -> Result<(), Fault> {
        for (row, block) in (first_row..).zip(bytes.chunks(BLOCK)) {
            if self.crc_at(column, row) != Some(&crc(block)) {
                let place = self.sectors(column, row..row + 1);
                return Err(Fault::Damaged(format!("a block fails its checksum: {place}")));
            }
        }
        Ok(())
    }

    /// All its rows, in ranges that are read at once.
    pub fn stripe_batches(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let rows = self.stripes();
        (0..rows).step_by(BAND).map(move |first| first..rows.min(first + BAND))
    }
}

/// What decrypts some blocks, given the data key and their place in the segment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BlockEncryption {
    pub salt: Salt,
    pub tags: Vec<Tag>,
}

impl BlockEncryption {
    pub fn slice(&self, blocks: Range<usize>) -> Self {
        Self {
            salt: self.salt,
            tags: self.tags.iter().copied().take(blocks.end).skip(blocks.start).collect(),
        }
    }

    /// Decrypts blocks in place. The first has tag `first_tag`, and is block `first_block` of its segment.
    pub fn decrypt(
        &self,
        key: Option<&DataKey>,
        first_tag: usize,
        first_block: u64,
        bytes: &mut [u8],
    ) -> Result<(), Fault> {
        let cipher = key
            .ok_or_else(|| Fault::Damaged("encrypted blocks have no key".into()))?
            .block_cipher(&self.salt);
        for (number, block) in bytes.chunks_mut(BLOCK).enumerate() {
            let index = first_block + number as u64;
            let decrypted =
                self.tags.get(first_tag + number).and_then(|tag| cipher.decrypt(index, block, tag).ok());
            decrypted.ok_or_else(|| Fault::Damaged(format!("block {index} does not decrypt")))?;
        }
        Ok(())
    }
}
