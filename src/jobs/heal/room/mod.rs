//! Makes room for writes, by moving data that is where its rule allows but not where it is best.
//!
//! - `defragment` turns the gaps between a shard's objects into whole zones.
//! - `rebalance` moves data from the fullest drives to the emptiest, by the plan that `balance` makes.
//! - `worker` runs both for the shards of one core, and tells the waiting writes whether room is coming.

mod balance;
mod defragment;
mod rebalance;
mod worker;

pub use worker::RoomWorker;
