//! The key of one object.

use zeroize::Zeroizing;

use super::block::BlockCipher;
use super::random::fill_random;
use super::root_key::{RootKey, Salt};

const BLOCKS_LABEL: &str = "penstock blocks v1";
const ETAG_LABEL: &str = "penstock etag v1";

/// The random key that encrypts one object's data. It is only ever stored wrapped.
#[derive(Clone, Debug)]
pub struct DataKey(pub(super) RootKey);

impl DataKey {
    pub fn generate() -> Self {
        let mut bytes = Zeroizing::new([0; 32]);
        fill_random(&mut *bytes);
        Self(RootKey::new(&bytes))
    }

    /// Returns the ETag that stands in for `md5` with SSE-C. It reveals nothing about the content to anyone
    /// who lacks this key.
    pub fn mask_etag(&self, md5: [u8; 16]) -> [u8; 16] {
        let mut masked = [0; 16];
        self.0.derive(ETAG_LABEL, &md5).encrypt(0, &mut masked);
        masked
    }

    /// The cipher for the blocks of one segment. Each attempt at writing a segment needs a fresh salt.
    /// Otherwise a part that is uploaded again would reuse its nonces.
    pub fn block_cipher(&self, salt: &Salt) -> BlockCipher {
        self.0.derive(BLOCKS_LABEL, salt)
    }
}
