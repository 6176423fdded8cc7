//! The description of a chunk: where its blocks are on the drives, and how to verify and decrypt each.
//!
//! A chunk has several *columns*, each one extent on a different drive. With `k` data columns, block `n` is
//! in column `n % k` of *stripe* `n / k`, and each stripe has one block in every parity column. With a 2+1
//! code, five blocks lie like this:
//!
//! | Stripe | Column 0 | Column 1 | Column 2 (parity) |
//! |-|-|-|-|
//! | 0 | block 0 | block 1 | of blocks 0 and 1 |
//! | 1 | block 2 | block 3 | of blocks 2 and 3 |
//! | 2 | block 4 | | of block 4 |
//!
//! Copies are the case `k` = 1, in which every parity column equals the data column.
//!
//! The CRCs are kept here, in the index, and not beside the bytes. So the data stays aligned, and a lost or
//! misplaced write is caught. They are taken after encryption, so checking them needs no key.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::array::{ArrayView, DriveId, Extent, Membership};
use crate::cipher::{DataKey, Salt, Tag};
use crate::device::{Fault, SECTOR};
use crate::digest::crc32c;
use crate::placement::Scheme;
use crate::runtime::Arena;
use crate::space::Extents;

/// The size of a block, the unit of checksums and of encryption.
pub const BLOCK: usize = 64 << 10;
/// This many blocks of one column fill a large arena buffer.
const STRIPES_PER_BATCH: usize = Arena::LARGE / BLOCK;

/// The CRC-32C of a block as it is stored, little-endian.
pub type Crc = [u8; 4];

pub fn crc(block: &[u8]) -> Crc {
    crc32c(block).to_le_bytes()
}

/// A range of a segment's blocks, and the unit of placement.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Chunk {
    pub data_columns: u8,
    /// The data columns, followed by the parity columns. A column that no block has reached has length 0, and
    /// needs no drive. A chunk that is only in a cloud pool has no columns.
    pub columns: Extents,
    /// The number of bytes of data. It is a multiple of [`BLOCK`], except in a segment's last chunk.
    pub len: u32,
    /// One for each block of data, in order.
    pub crcs: SmallVec<[Crc; 4]>,
    /// One for each block of parity, stripe by stripe. It is empty for copies, which `crcs` covers.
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

    /// An empty chunk without columns, to describe data that is only in a cloud pool.
    pub fn tiered() -> Self {
        Self::new(1, Extents::new())
    }

    pub fn is_tiered(&self) -> bool {
        self.columns.is_empty()
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// The number of data columns.
    pub fn width(&self) -> usize {
        self.data_columns.into()
    }

    pub fn scheme(&self) -> Scheme {
        Scheme { data: self.data_columns, parity: (self.columns.len() - self.width()) as u8 }
    }

    pub fn stripes(&self) -> usize {
        self.len().div_ceil(self.width() * BLOCK)
    }

    /// The columns that take up space.
    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.columns.iter().copied().filter(|extent| extent.len > 0)
    }

    pub fn drives(&self) -> impl Iterator<Item = DriveId> {
        self.extents().map(|extent| extent.drive)
    }

    /// How many more drives the chunk could lose, given which are available. Below zero it can't be read.
    pub fn margin(&self, is_available: impl Fn(DriveId) -> bool) -> i32 {
        i32::from(self.scheme().parity) - self.drives().filter(|&id| !is_available(id)).count() as i32
    }

    /// Whether too few of the chunk's drives are attached for it to be read. A failed drive that is still
    /// attached counts, since it may yet give its blocks.
    pub fn is_lost(&self, view: &ArrayView) -> bool {
        self.margin(|id| view.drives.contains_key(&id)) < 0
    }

    /// Whether all the chunk's drives accept data, which means that they are working and not being drained.
    pub fn is_on_open_drives(&self, membership: &Membership) -> bool {
        self.drives().all(|id| membership.accepts_data(id))
    }

    /// How many bytes `column` has in these stripes. A parity block is as long as its stripe's first block.
    pub fn column_len(&self, column: usize, stripes: Range<usize>) -> usize {
        let column = if column < self.width() { column } else { 0 };
        let stripe_bytes = self.width() * BLOCK;
        let in_last_stripe = (self.len() % stripe_bytes).saturating_sub(column * BLOCK).min(BLOCK);
        (self.len() / stripe_bytes * BLOCK + in_last_stripe)
            .min(stripes.end * BLOCK)
            .saturating_sub(stripes.start * BLOCK)
    }

    /// The sectors that hold these stripes of `column`.
    pub fn sectors(&self, column: usize, stripes: Range<usize>) -> Extent {
        match self.column_len(column, stripes.clone()) {
            0 => self.columns[column].slice(0, 0),
            len => self.columns[column].slice(stripes.start * BLOCK, len.next_multiple_of(SECTOR)),
        }
    }

    /// Cuts the columns down to what has been written to them.
    pub fn trim(&mut self) {
        self.columns =
            (0..self.columns.len()).map(|column| self.sectors(column, 0..self.stripes())).collect();
    }

    /// Cuts the chunk after its first `stripes`, and returns the rest as a chunk of its own. No data moves.
    pub fn split_off(&mut self, stripes: usize) -> Self {
        assert!(0 < stripes && stripes < self.stripes());
        let (blocks, all_blocks) = (stripes * self.width(), self.crcs.len());
        let parity_blocks = (stripes * usize::from(self.scheme().parity)).min(self.parity_crcs.len());
        let rest = Self {
            data_columns: self.data_columns,
            columns: (0..self.columns.len())
                .map(|column| self.sectors(column, stripes..self.stripes()))
                .collect(),
            len: self.len - (blocks * BLOCK) as u32,
            crcs: self.crcs.drain(blocks..).collect(),
            parity_crcs: self.parity_crcs.split_off(parity_blocks),
            encryption: self.encryption.as_ref().map(|encryption| encryption.slice(blocks..all_blocks)),
        };
        self.len -= rest.len;
        self.encryption = self.encryption.as_ref().map(|encryption| encryption.slice(0..blocks));
        self.trim();
        rest
    }

    fn crc_at(&self, column: usize, stripe: usize) -> Option<&Crc> {
        match column.checked_sub(self.width()) {
            None => self.crcs.get(stripe * self.width() + column),
            Some(_) if self.width() == 1 => self.crcs.get(stripe),
            Some(parity) => self.parity_crcs.get(stripe * usize::from(self.scheme().parity) + parity),
        }
    }

    /// Checks consecutive blocks of one column against their CRCs. The first is in `first_stripe`.
    pub fn verify(&self, column: usize, first_stripe: usize, bytes: &[u8]) -> Result<(), Fault> {
        for (stripe, block) in (first_stripe..).zip(bytes.chunks(BLOCK)) {
            if self.crc_at(column, stripe) != Some(&crc(block)) {
                let extent = self.sectors(column, stripe..stripe + 1);
                return Err(Fault::Damaged(format!("a block fails its checksum: {extent}")));
            }
        }
        Ok(())
    }

    /// All the chunk's stripes, in ranges of which one column fits a large arena buffer.
    pub fn stripe_batches(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let stripes = self.stripes();
        (0..stripes)
            .step_by(STRIPES_PER_BATCH)
            .map(move |first| first..stripes.min(first + STRIPES_PER_BATCH))
    }
}

/// What is needed to decrypt consecutive blocks, besides the data key and their position in the segment: the
/// salt of the segment's key, and each block's AES-GCM tag.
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

    /// Decrypts consecutive blocks in place. The first has the tag `self.tags[first_tag]`, and is block
    /// number `first_block` of its segment.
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
