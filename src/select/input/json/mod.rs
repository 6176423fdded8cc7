//! JSON: a sequence of values, each a record or the root of the path in FROM.

mod document;
mod from_path;
mod scan;

pub use scan::scan;
