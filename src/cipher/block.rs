//! Encrypts and decrypts blocks in place with AES-256-GCM, under one subkey. A block's index is its nonce.

use std::fmt;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

/// GCM's authentication tag, which proves that a ciphertext is unchanged.
pub type Tag = [u8; 16];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot decrypt: the key is wrong or the data was altered")]
pub struct DecryptError;

/// AES-256-GCM under one subkey, such as that of one segment.
pub struct BlockCipher(LessSafeKey);

impl BlockCipher {
    pub(super) fn new(subkey: &[u8; 32]) -> Self {
        let key = UnboundKey::new(&AES_256_GCM, subkey).expect("AES-256 takes 32 bytes");
        Self(LessSafeKey::new(key))
    }

    /// Encrypts `block` in place. `index` is the nonce, so it must never be used for two different blocks
    /// under the same key and salt.
    pub fn encrypt(&self, index: u64, block: &mut [u8]) -> Tag {
        self.encrypt_with_aad(index, &[], block)
    }

    /// Checks `tag`, and decrypts `block` in place. After an error, the contents of `block` are unspecified.
    pub fn decrypt(&self, index: u64, block: &mut [u8], tag: &Tag) -> Result<(), DecryptError> {
        self.decrypt_with_aad(index, &[], block, tag)
    }

    /// Encrypts with a tag that also authenticates `aad`, GCM's additional data.
    pub(super) fn encrypt_with_aad(&self, index: u64, aad: &[u8], block: &mut [u8]) -> Tag {
        let tag = self
            .0
            .seal_in_place_separate_tag(nonce(index), Aad::from(aad), block)
            .expect("a block is far below GCM's limit of 64 GiB");
        tag.as_ref().try_into().expect("a GCM tag has 16 bytes")
    }

    pub(super) fn decrypt_with_aad(
        &self,
        index: u64,
        aad: &[u8],
        block: &mut [u8],
        tag: &Tag,
    ) -> Result<(), DecryptError> {
        self.0
            .open_in_place_separate_tag(nonce(index), Aad::from(aad), tag, block)
            .map(|_| ())
            .map_err(|_| DecryptError)
    }
}

impl fmt::Debug for BlockCipher {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("BlockCipher(..)")
    }
}

fn nonce(index: u64) -> Nonce {
    let mut nonce = [0; 12];
    nonce[4..].copy_from_slice(&index.to_be_bytes());
    Nonce::assume_unique_for_key(nonce)
}
