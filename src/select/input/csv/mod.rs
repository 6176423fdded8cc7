//! CSV: the header, and rows whose fields are all text.

mod delimiter_guess;
mod fast_path;
mod scan;
mod splitter;

pub use scan::scan;
