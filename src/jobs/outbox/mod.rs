//! What replication and tiering need in order to run an entry of a shard's outbox.
//!
//! The *outbox* holds the work that waits for remotes, as rows in the shard's index: one queue for each
//! remote. `jobs::outbox_worker` takes entries from a queue and makes an [`Attempt`] at each.
//!
//! - [`context`] has what the entries of one queue work with, and the limits on how many run at once.
//! - [`attempt`] is one attempt at one entry.
//! - [`backoff`] decides when a failed entry is retried, and [`throttle`] slows a whole queue down in an
//!   outage.
//! - [`warnings`] limits the rate of log lines about failures.
//! - [`transfer`] sends a version's bytes, with [`part_sizes`] and [`headers`].

mod attempt;
mod backoff;
mod context;
pub mod headers;
mod part_sizes;
mod throttle;
mod transfer;
mod warnings;

pub use attempt::{Attempt, RetryReason, local_error};
pub use context::{QueueContext, RemoteLimits};
pub use throttle::{AttemptKind, Throttle};
pub use transfer::Transfer;
