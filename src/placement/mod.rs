//! Decides how an object is kept: as copies, erasure-coded or in a cloud pool. Nothing here does I/O.
//!
//! - `policy` is the operator's placement policy, and what it decides for one version.
//! - `parse` reads the policy's rules from TOML, and `rule` is one of them.
//! - `scheme` is a number of copies or an erasure code, such as 4+2.
//! - `erasure` computes parity, and rebuilds lost blocks from it.

mod erasure;
mod parse;
mod policy;
mod rule;
mod scheme;
#[cfg(test)]
mod tests;

pub use erasure::{ErasureDecoder, multiply_add, parity_factor};
pub use parse::{MAX_POLICY_BYTES, NameResolver};
pub use policy::{PlacementDecision, PlacementPolicy};
pub use rule::{Ingest, VersionProperties};
pub use scheme::Scheme;
