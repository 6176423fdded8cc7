//! Presenting figures.

mod markdown;

pub use markdown::{figure, row, table, verdict};
