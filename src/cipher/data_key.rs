//! The key of one object.

use zeroize::Zeroizing;

use super::block::BlockCipher;
use super::random::fill_random;
use super::root_key::{RootKey, Salt};

const BLOCKS_LABEL: &str = "penstock blocks v1";
const ETAG_LABEL: &str = "penstock etag v1";

#[derive(Clone, Debug)]
pub struct DataKey(pub(super) RootKey);

impl DataKey {
    pub fn generate() -> Self {
        let mut bytes = Zeroizing::new([0; 32]);
        fill_random(&mut *bytes);
        Self(RootKey::new(&bytes))
    }

    /// Stands for an MD5, and tells nothing of the content to one who lacks this key.
    pub fn mask_etag(&self, md5: [u8; 16]) -> [u8; 16] {
        let mut masked = [0; 16];
        self.0.derive(ETAG_LABEL, &md5).encrypt(0, &mut masked);
        masked
    }

    /// The cipher for one segment. Each attempt at writing a segment needs a fresh salt, or a part
    /// that is sent again would repeat its nonces.
    pub fn block_cipher(&self, salt: &Salt) -> BlockCipher {
        self.0.derive(BLOCKS_LABEL, salt)
    }
}
