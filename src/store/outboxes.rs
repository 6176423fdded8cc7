//! The operator's commands for the work that waits for remotes, sent to all shards.

use super::router::Router;
use crate::catalog::{BucketId, RemoteId};
use crate::device::Fault;
use crate::schema::{ObjectName, PoolCopy, RemoteFailure};
use crate::shard::StoreError;
use crate::shard::outbox::{Backfill, Backlog, GetBacklog, GetPoolFault, ListFailures, RetryFailures};

/// The outboxes of all shards together.
#[derive(Clone, Copy)]
pub struct Outboxes<'a> {
    pub(super) router: &'a Router,
}

impl Outboxes<'_> {
    async fn gather_backlog(self, remote: RemoteId, retries_now: bool) -> Backlog {
        let shares = self.router.call_all(|| GetBacklog { remote, retries_now }).await;
        shares.into_iter().fold(Backlog::default(), |sum, share| Backlog {
            replications: sum.replications + share.replications,
            replication_bytes: sum.replication_bytes + share.replication_bytes,
            failures: sum.failures + share.failures,
            retries: sum.retries + share.retries,
            tiering_entries: sum.tiering_entries + share.tiering_entries,
            pool_copies: sum.pool_copies + share.pool_copies,
            pool_bytes: sum.pool_bytes + share.pool_bytes,
            last_fault: sum.last_fault.or(share.last_fault),
            is_retrying_now: sum.is_retrying_now || share.is_retrying_now,
        })
    }

    pub async fn backlog(self, remote: RemoteId) -> Backlog {
        self.gather_backlog(remote, false).await
    }

    /// Asks the workers to try all of the remote's entries now, including those that wait for a retry.
    pub async fn retry_now(self, remote: RemoteId) {
        self.gather_backlog(remote, true).await;
    }

    /// Why the key's oldest waiting tiering entry for that pool has failed, if there is one.
    pub async fn pool_fault(self, name: ObjectName, copy: PoolCopy) -> Result<Option<String>, Fault> {
        self.router.call(copy.id.shard(), GetPoolFault(copy.remote, name)).await
    }

    /// The remote's oldest failures, up to `limit`.
    pub async fn failures(self, remote: RemoteId, limit: usize) -> Result<Vec<RemoteFailure>, Fault> {
        let mut failures = Vec::new();
        for shard in self.router.shard_ids() {
            failures.extend(self.router.call(shard, ListFailures(remote, limit)).await?);
            failures.sort_by_key(|failure| failure.time);
            failures.truncate(limit);
        }
        Ok(failures)
    }

    /// Queues the remote's failures again, and returns how many are queued. Two calls must not run at once.
    pub async fn retry_failures(self, remote: RemoteId) -> Result<u64, StoreError> {
        self.router.call_all(|| RetryFailures(remote)).await.into_iter().sum()
    }

    /// Queues the versions that the bucket's replication rules match and have never sent. Returns how many
    /// entries that makes.
    pub async fn backfill(self, bucket: BucketId) -> Result<u64, StoreError> {
        self.router.call_all(|| Backfill(bucket)).await.into_iter().sum()
    }
}
