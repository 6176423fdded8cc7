//! Encryption at rest, with AES-256-GCM. The node's key or a customer's wraps each object's data key, and the data
//! key encrypts the object's blocks. Neither is used directly: each use has a subkey, derived from
//! a random salt, so nonces can be plain counters. Keys are wiped when dropped and never printed.

mod block;
mod data_key;
mod random;
mod root_key;
#[cfg(test)]
mod tests;
mod wrapping_key;

pub use block::{BlockCipher, DecryptError, Tag};
pub use data_key::DataKey;
pub use random::{random, random_id};
pub use root_key::Salt;
pub use wrapping_key::{Sealed, WrappingKey};
