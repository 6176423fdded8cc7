//! The audit log: a line of JSON for each request and each command.
//!
//! Each core records an [`Entry`] in its own [`Log`], which gathers lines and passes them in batches to the
//! [`Writer`] thread. That thread appends them to the [`LogFile`]. A core never waits for the thread: a batch
//! that finds the queue full is dropped, and its lines are counted.

mod entry;
mod file;
mod log;
mod writer;

pub use entry::{Entry, Via};
pub use file::{LogFile, Rotation};
pub use log::Log;
pub use writer::{Sender, Writer};
