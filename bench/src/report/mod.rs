//! Presenting figures.

mod chart;
mod markdown;

pub use chart::{Bar, Panel, chart};
pub use markdown::{figure, row, table, verdict};
