//! The work that waits for remotes.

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
};
