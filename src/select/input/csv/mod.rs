//! Reads CSV, whose fields are all untyped text.
//!
//! `scan` reads the header and the rows. `splitter` splits a record into fields, using `fast_path` where it
//! can. `delimiter_guess` improves the errors that a wrong field delimiter causes.

mod delimiter_guess;
mod fast_path;
mod scan;
mod splitter;

pub use scan::scan;
