//! `Node`: a data directory, and the `penstock` processes that run on it.
//!
//! `process` defines the type, and starts and stops the node. Each of the other files adds the methods for one
//! way of driving or watching it, so that tests read as `node.do_something()`.

mod admin_port;
mod cli;
mod drives;
mod process;
mod procfs;
mod remotes;
mod tls;

pub use drives::placement_rule;
pub use process::Node;
pub use procfs::proc_field;
pub use tls::TLS_FLAGS;
