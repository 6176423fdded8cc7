//! Encrypts and decrypts the blocks of a segment.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::BLOCK;
use crate::cipher::{self, BlockCipher, DataKey, Salt, Tag};
use crate::drive::Fault;

/// What decrypts some blocks, given the data key and their place in the segment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BlockEncryption {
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
        Self { salt, cipher: key.block_cipher(&salt), next_block: 0 }
    }

    /// Encrypts the segment's next block in place, and adds its tag to `seal`.
    pub fn encrypt(&mut self, block: &mut [u8], seal: &mut Option<BlockEncryption>) {
        let tag = self.cipher.encrypt(self.next_block, block);
        self.next_block += 1;
        seal.get_or_insert_with(|| BlockEncryption { salt: self.salt, tags: Vec::new() }).tags.push(tag);
    }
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
