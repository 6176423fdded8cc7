//! The work that waits for remotes.

mod backlog;
mod entries;
mod pool_reader;
mod replication;
mod retries;
mod tiering;

pub use backlog::{Backfill, Backlog, GetBacklog, GetPoolFault, ListFailures, RetryFailures};
pub use entries::{LoadedEntry, QueueSignals, Queues};
pub use pool_reader::{PoolReader, lost_object_fault, pool_fault, unusable_pool_fault};
pub use replication::{ReplicatedChange, ReplicationOutcome};
pub use tiering::{IsLocalCopyLost, StepResult, TieringStep};
