//! What a shard keeps in memory for the background jobs.

mod progress;

pub use progress::{GetProgress, JobProgress, PassResults};
