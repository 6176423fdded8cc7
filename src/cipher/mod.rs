//! Encryption at rest, with AES-256-GCM.
//!
//! Each object has its own data key, which encrypts its blocks. The data key is stored wrapped: encrypted
//! under the node's key, or under the customer's for SSE-C. No key is used directly. Each use derives a
//! subkey from a random salt, so nonces can be plain counters. Keys are wiped when dropped, and never
//! printed.
//!
//! - `wrapping_key` encrypts data keys and other small secrets.
//! - `data_key` is the key of one object.
//! - `root_key` derives the subkeys of both.
//! - `block` encrypts and decrypts under one subkey.
//! - `random` draws keys, salts and ids.

mod block;
mod data_key;
mod random;
mod root_key;
#[cfg(test)]
mod tests;
mod wrapping_key;

pub use block::{BlockCipher, Tag};
pub use data_key::DataKey;
pub use random::{random, random_id};
pub use root_key::Salt;
pub use wrapping_key::{Sealed, WrappingKey};
