//! A server under test: started on loopback with an empty directory, and killed with it when dropped.

mod garage;
mod launch;
mod metrics;
mod operator;
mod process;
mod target;

pub use process::Server;
pub use target::{Layout, Target};
