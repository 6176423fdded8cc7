//! The command line: arguments, configuration and printing.
//!
//! `arguments` lists the commands and runs the one that was asked for. Most other files hold one family of
//! commands each. `input` and `output` are what they share for reading and printing.
//!
//! On the types that derive clap's traits, a doc comment is the help text, and a field's name is its flag.

mod accounts;
mod arguments;
mod check;
mod drives;
mod hardware;
mod ilm;
mod input;
mod jobs;
mod manual;
mod output;
mod remotes;
mod serve;
mod status;

pub use arguments::main;
