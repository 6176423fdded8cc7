//! Encryption at rest, with AES-256-GCM. The node's key or a customer's wraps each object's data key, and the data
//! key encrypts the object's blocks. Neither is used directly: each use has a subkey, derived from
//! a random salt, so nonces can be plain counters. Keys are wiped when dropped and never printed.

mod block;
mod data_key;
mod root_key;
#[cfg(test)]
mod tests;
mod wrapping_key;

pub use block::BlockCipher;
pub use data_key::DataKey;
pub use wrapping_key::{Sealed, WrappingKey};

/// Proves that a ciphertext is unchanged.
pub type Tag = [u8; 16];

/// Picks a subkey. It is not secret, but must be drawn at random for each use.
pub type Salt = [u8; 16];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot decrypt: the key is wrong or the data was altered")]
pub struct DecryptError;

/// Random bytes for an id that clients see in hexadecimal. Its first digit is `c` or `d`, since some parsers of XML
/// turn a text such as `0123` or `12e34` into a number.
pub fn random_id<const N: usize>() -> [u8; N] {
    let mut id = random();
    id[0] = 0xc0 | (id[0] & 0x1f);
    id
}

/// Bytes from a cryptographic generator.
pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    fill_random(&mut bytes);
    bytes
}

fn fill_random(bytes: &mut [u8]) {
    aws_lc_rs::rand::fill(bytes).expect("the system has a source of randomness");
}
