//! What the batches of expired versions and of old uploads share: their rate, and which errors stop them.

use std::time::Duration;

use crate::device::Fault;
use crate::shard::StoreError;

/// The job reads this many rows and then sleeps for [`PAUSE`], which limits it to about 10,000 rows a second.
pub const BATCH_SIZE: usize = 256;
pub const PAUSE: Duration = Duration::from_millis(25);

/// Ignores every error but a [`Fault`]. A deletion that loses a race with a client, or that Object Lock
/// forbids, is left for the next pass.
pub fn only_faults(result: Result<(), StoreError>) -> Result<(), Fault> {
    match result {
        Err(StoreError::Fault(fault)) => Err(fault),
        _ => Ok(()),
    }
}
