//! Reads JSON. The object is a sequence of values. Each value is a record, unless FROM has a path, which then
//! picks the records out of each value.
//!
//! `scan` turns records into rows, and reads the type LINES. `document` reads the type DOCUMENT. `from_path`
//! follows the path in FROM for both.

mod document;
mod from_path;
mod scan;

pub use scan::scan;
