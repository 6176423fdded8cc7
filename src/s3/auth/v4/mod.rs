//! Signature Version 4.

pub mod canonical;
pub mod parse;
pub mod signing_keys;
