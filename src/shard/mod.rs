//! The owner's side of the object store. A shard is the one owner of its keys, their index and their space.
//!
//! A shard lives on one core, and [`crate::store`] sends it [`ShardCommand`]s from any core. Each change to
//! its rows and its space is one record in its index. A change to a key has that key locked from its first
//! read until the record is flushed, so it sees every change that came before it.
//!
//! [`Shard`] itself is small: it reads rows, commits a `Change`, locks a key, pins data and allocates space.
//! It is made of these parts, none of which knows the others:
//!
//! - `key_locks`: changes to one key run one at a time.
//! - `bucket_fence`: no write enters a bucket that is being deleted.
//! - `pins`: space is not reused while it is being read or written.
//! - `small_writes`: small bodies share their writes and their flush.
//! - `gc_queue`: the data that `gc`, the garbage collector, has yet to free.
//! - `placement_planner`: applies the placement policy, within the limits of `object_lock`.
//! - `io_scheduler`: clients go before background jobs.
//! - [`job_state`]: what is kept in memory for the background jobs.
//!
//! Everything else works through `Shard`, and each folder uses only those before it:
//!
//! - [`objects`]: reads, writes, deletes and lists versions. A PUT or a GET begins here.
//! - [`multipart`]: multipart uploads.
//! - [`maintenance`]: scans, repairs, moves and expires data, for the background jobs.
//! - [`outbox`]: the work that waits for remotes, which is replication and tiering.
//!
//! [`check`] verifies a shard of a node that is stopped.

mod bucket_fence;
mod change;
pub mod check;
mod error;
#[cfg(test)]
mod fixture;
mod gc;
mod gc_queue;
mod io_scheduler;
pub mod job_state;
mod key_locks;
pub mod maintenance;
pub mod multipart;
mod object_lock;
pub mod objects;
pub mod outbox;
mod pins;
mod placement_planner;
mod quota_accounts;
#[expect(clippy::module_inception, reason = "a file is named for its type")]
mod shard;
mod small_writes;

use std::rc::Rc;

use crate::index::Index;
use crate::schema::ShardId;
use gc::GarbageCollector;

pub use error::StoreError;
pub use io_scheduler::{IoScheduler, LastClientIo};
pub use placement_planner::{Planner, WritePlan};
pub use shard::{Shard, ShardCommand, ShardContext};

/// Starts a shard on this core, with its garbage collector.
pub fn start_shard(id: ShardId, index: Rc<Index>, context: &ShardContext) -> Rc<Shard> {
    let shard = Rc::new(Shard::new(id, index, context));
    GarbageCollector::start(shard.clone());
    shard
}
pub use quota_accounts::{QuotaAccount, QuotaAccounts};
