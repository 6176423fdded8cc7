//! Encrypts and decrypts the blocks of a segment.

use crate::cipher::{self, BlockCipher, DataKey, Salt};
use crate::schema::BlockEncryption;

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
