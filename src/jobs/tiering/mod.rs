//! Tiering: moves a version to its cloud pool, brings it back, and deletes the pool's copy when it isn't
//! needed.
//!
//! The shard decides each step and records the stage that the version has reached. [`steps`] asks it for one
//! step after another, and [`pool_copy`] carries out those that involve the pool.

mod pool_copy;
mod steps;

pub use steps::{delete_pool_copy, tier};
