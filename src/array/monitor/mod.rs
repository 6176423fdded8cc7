//! Finds the drives that are hung or slow, so that the node can go on without them.
//!
//! `task` collects each drive's measurements and acts on them, `outliers` judges them, and `probe` measures a
//! drive that has no other work.

mod outliers;
mod probe;
mod task;

pub use task::monitor_drives;
