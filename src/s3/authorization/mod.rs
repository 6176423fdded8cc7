//! Whether a caller may do what it asks.

pub mod condition_context;
pub mod objects;
