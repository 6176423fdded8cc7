//! `penstock serve`.
//!
//! `options` are its flags, and `config` reads the same options from a file. `run` starts the node, prints
//! the `banner` and waits for a signal.

mod banner;
mod config;
mod options;
mod run;

pub use options::Options;
pub use run::run;
