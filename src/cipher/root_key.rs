//! A 256-bit secret that serves only to derive subkeys.

use std::fmt;

use aws_lc_rs::hkdf::{HKDF_SHA256, Prk};
use zeroize::Zeroizing;

use super::block::BlockCipher;

/// The value from which a subkey is derived. It is not secret, but must be drawn at random for each use.
pub type Salt = [u8; 16];

// The bytes are boxed so that moving the key leaves no copy behind, which would not be wiped.
pub struct RootKey(Box<Zeroizing<[u8; 32]>>);

impl RootKey {
    pub fn new(bytes: &[u8; 32]) -> Self {
        let mut key = Self(Box::default());
        key.0.copy_from_slice(bytes);
        key
    }

    pub fn bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Returns the cipher for the subkey HKDF-Expand(key, label || salt). Each kind of use has its own label,
    /// so that two kinds never share a subkey.
    pub fn derive(&self, label: &str, salt: &Salt) -> BlockCipher {
        let mut subkey = Zeroizing::new([0; 32]);
        Prk::new_less_safe(HKDF_SHA256, self.bytes())
            .expand(&[label.as_bytes(), salt], HKDF_SHA256)
            .and_then(|output| output.fill(&mut *subkey))
            .expect("HKDF-SHA-256 can yield 32 bytes");
        BlockCipher::new(&subkey)
    }
}

impl Clone for RootKey {
    fn clone(&self) -> Self {
        Self::new(self.bytes())
    }
}

impl fmt::Debug for RootKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("..")
    }
}
