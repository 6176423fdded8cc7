//! The outbox: a shard's work that waits for remotes, which is replication and tiering to cloud pools.
//!
//! There is one queue for each remote. An entry is a row that was committed with the change that called for
//! it (see `objects::outbox_triggers`), so no crash loses it. A worker in `jobs` talks to the remote, and
//! records each outcome through the functions here.
//!
//! - `entries` has the rows of the queues, and `queue` is a worker's access to one queue.
//! - `replication` records what has been replicated or refused.
//! - `tiering` decides each step of a version's way to a cloud pool and back. `pool_reader` reads it there.
//! - `backlog` has the operator's commands.

mod backlog;
mod entries;
mod pool_reader;
mod queue;
mod replication;
mod tiering;

pub use backlog::{Backfill, Backlog, GetBacklog, GetPoolFault, ListFailures, RetryFailures};
pub use entries::LoadedEntry;
pub use pool_reader::{PoolReader, lost_object_fault, pool_fault, unusable_pool_fault};
pub use queue::QueueHandle;
pub use replication::{ReplicationOutcome, finish_replication};
pub use tiering::{
    StepResult, TieringStep, advance_tiering, free_local_copy, queue_tiering_if_due, recall_from_pool,
    replace_pool_copy,
};
