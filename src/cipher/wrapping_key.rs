//! Encrypts small secrets, above all data keys, under the node's key or a customer's.
//!
//! Random GCM nonces are safe for only 2^32 messages under one key, and a node wraps more data keys than
//! that. So each secret gets its own subkey, derived from a 128-bit salt, and the nonce is always zero.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::block::{DecryptError, Tag};
use super::data_key::DataKey;
use super::random::random;
use super::root_key::{RootKey, Salt};

const VERSION: u8 = 1;

// Secrets and data keys have different labels, so that `open` can't reveal a data key whatever purpose it is
// given, and `unwrap` can't be made to accept a secret as one.
const SEAL_LABEL: &str = "penstock seal v1";
const WRAP_LABEL: &str = "penstock wrap v1";

/// An encrypted secret as it is stored: version, salt, ciphertext, tag.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Sealed(#[serde(with = "serde_bytes")] Box<[u8]>);

impl Sealed {
    fn fields(&self) -> Option<(&Salt, &[u8], &Tag)> {
        let (salt, rest) = self.0.strip_prefix(&[VERSION])?.split_first_chunk()?;
        let (ciphertext, tag) = rest.split_last_chunk()?;
        Some((salt, ciphertext, tag))
    }
}

/// A key that encrypts other keys and secrets: the master key, the node's key, or a customer's key for SSE-C.
#[derive(Debug)]
pub struct WrappingKey(RootKey);

impl WrappingKey {
    /// The bytes must be random: they are not stretched as a password would need to be.
    pub fn from_bytes(bytes: &[u8; 32]) -> Self {
        Self(RootKey::new(bytes))
    }

    /// Encrypts `secret`. [`Self::open`] accepts the result only with the same `purpose`, such as
    /// `secret key`.
    pub fn seal(&self, purpose: &str, secret: &[u8]) -> Sealed {
        self.encrypt(SEAL_LABEL, purpose, secret)
    }

    pub fn open(&self, purpose: &str, sealed: &Sealed) -> Result<Zeroizing<Vec<u8>>, DecryptError> {
        self.decrypt(SEAL_LABEL, purpose, sealed)
    }

    pub fn wrap(&self, key: &DataKey) -> Sealed {
        self.encrypt(WRAP_LABEL, "", key.0.bytes())
    }

    pub fn unwrap(&self, sealed: &Sealed) -> Result<DataKey, DecryptError> {
        let secret = self.decrypt(WRAP_LABEL, "", sealed)?;
        let bytes = secret.as_array().ok_or(DecryptError)?;
        Ok(DataKey(RootKey::new(bytes)))
    }

    fn encrypt(&self, label: &str, purpose: &str, secret: &[u8]) -> Sealed {
        let salt: Salt = random();
        let mut ciphertext = secret.to_vec();
        let cipher = self.0.derive(label, &salt);
        let tag = cipher.encrypt_with_aad(0, purpose.as_bytes(), &mut ciphertext);
        Sealed([&[VERSION][..], &salt, &ciphertext, &tag].concat().into())
    }

    fn decrypt(
        &self,
        label: &str,
        purpose: &str,
        sealed: &Sealed,
    ) -> Result<Zeroizing<Vec<u8>>, DecryptError> {
        let (salt, ciphertext, tag) = sealed.fields().ok_or(DecryptError)?;
        let mut secret = Zeroizing::new(ciphertext.to_vec());
        let cipher = self.0.derive(label, salt);
        cipher.decrypt_with_aad(0, purpose.as_bytes(), &mut secret, tag)?;
        Ok(secret)
    }
}
