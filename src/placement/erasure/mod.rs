//! The erasure code, which is a systematic Reed-Solomon code over bytes.
//!
//! - `code` has the factors from which parity is computed, and the decoder that rebuilds lost blocks.
//! - `field` has the arithmetic, with an AVX2 kernel for whole blocks.
//!
//! The benchmark includes this folder by its path, so apart from its tests it uses nothing else of the crate.

mod code;
mod field;

pub use code::{ErasureDecoder, parity_factor};
pub use field::multiply_add;
