//! Where an object should be kept: the operator's rules, and the erasure codes. It does no I/O.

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
