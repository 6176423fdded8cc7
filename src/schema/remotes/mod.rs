//! What is stored for replication and for tiering to cloud pools.
//!
//! - [`state`] is the part of a head that says where its version stands on each remote.
//! - [`outbox`] has the rows of the work that waits for a remote.
//! - [`loop_detection`] records which buckets a change has come through, so that a loop of remotes stops.
//!
//! Replication is of two kinds. *Cross-grid* replication goes to another Penstock, a *grid*, which keeps each
//! version's id and time. *S3 replication* goes to any other S3 service, an *S3 target*.

mod loop_detection;
mod outbox;
mod state;

pub use loop_detection::{Hop, Origins, Via};
pub use outbox::{QueueEntry, QueueEntryKind, RemoteFailure, RemoteUpload, RetryState};
#[cfg(test)]
pub use state::ChangeTimes;
pub use state::{PoolCopy, RemoteState, Replica, ReplicationState, ReplicationStatus, TieringStage};
