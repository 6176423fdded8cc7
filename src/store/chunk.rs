//! A chunk: blocks side by side on a drive, with the means to verify and decrypt each.
//!
//! The CRCs live here, in the index, and not beside the bytes. So data stays
//! aligned, a lost or misplaced write is caught, and checking needs no key.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::cipher::{self, BlockCipher, DataKey, Salt, Tag};
use crate::digest::crc32c;
use crate::drive::{Copies, Fault, SECTOR};

pub const BLOCK: usize = 64 << 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Chunk {
    pub copies: Copies,
    /// Whole blocks, except at the end of a segment.
    pub len: u32,
    /// The CRC-32C of each block as it is stored, little-endian.
    pub crcs: Vec<[u8; 4]>,
    pub seal: Option<Seal>,
}

/// What decrypts some blocks, given the data key and their place in the segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Seal {
    pub salt: Salt,
    pub tags: Vec<Tag>,
}

/// Encrypts one attempt at one segment. Its salt is new, so no nonce repeats when a part is sent again.
pub struct Encryptor {
    salt: Salt,
    cipher: BlockCipher,
    next_block: u64,
}

impl Encryptor {
    pub fn new(key: &DataKey) -> Self {
        let salt = cipher::random();
        Self { salt, cipher: key.blocks(&salt), next_block: 0 }
    }

    /// Encrypts the segment's next block in place, and adds its tag to `seal`.
    pub fn encrypt(&mut self, block: &mut [u8], seal: &mut Option<Seal>) {
        let tag = self.cipher.encrypt(self.next_block, block);
        self.next_block += 1;
        seal.get_or_insert_with(|| Seal { salt: self.salt, tags: Vec::new() }).tags.push(tag);
    }
}

impl Seal {
    /// Decrypts blocks in place. The first has tag `first_tag`, and is block `first_block` of its segment.
    pub fn decrypt(
        &self,
        key: Option<&DataKey>,
        first_tag: usize,
        first_block: u64,
        bytes: &mut [u8],
    ) -> Result<(), Fault> {
        let cipher =
            key.ok_or_else(|| Fault::Damaged("encrypted blocks have no key".into()))?.blocks(&self.salt);
        for (number, block) in bytes.chunks_mut(BLOCK).enumerate() {
            let index = first_block + number as u64;
            let decrypted =
                self.tags.get(first_tag + number).and_then(|tag| cipher.decrypt(index, block, tag).ok());
            decrypted.ok_or_else(|| Fault::Damaged(format!("block {index} does not decrypt")))?;
        }
        Ok(())
    }
}

impl Chunk {
    pub fn new(copies: Copies) -> Self {
        Self { copies, len: 0, crcs: Vec::new(), seal: None }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn room(&self) -> usize {
        self.copies.len() - self.len()
    }

    /// Notes a block as it will be stored.
    pub fn add_block(&mut self, block: &[u8]) {
        self.crcs.push(crc32c(block).to_le_bytes());
        self.len += block.len() as u32;
    }

    /// The sectors that hold these bytes, which begin with a block.
    pub fn sectors(&self, bytes: Range<usize>) -> Copies {
        self.copies.slice(bytes.start, bytes.len().next_multiple_of(SECTOR))
    }

    /// Checks whole blocks that were read from byte `start` on.
    pub fn verify(&self, start: usize, bytes: &[u8]) -> Result<(), Fault> {
        for (number, block) in (start / BLOCK..).zip(bytes.chunks(BLOCK)) {
            if self.crcs.get(number) != Some(&crc32c(block).to_le_bytes()) {
                let place = self.sectors(number * BLOCK..number * BLOCK + block.len());
                return Err(Fault::Damaged(format!("a block fails its checksum: {}", place.extents()[0])));
            }
        }
        Ok(())
    }
}
