//! The operator's commands for one shard's outbox: show what is waiting or has failed, retry it, and queue
//! old versions for replication.

use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::entries::{first_retry_state, remote_rows};
use super::replication::{backfill_version, retry_failure};
use crate::catalog::{BucketId, RemoteId};
use crate::device::Fault;
use crate::runtime::clock;
use crate::runtime::join_all;
use crate::schema::{ObjectName, RemoteCounter, RemoteFailure, keys};
use crate::shard::error::StoreError;
use crate::shard::objects::{List, ListEntryKind, ListKind, ListMarker, ListQuery};
use crate::shard::shard::{Shard, ShardCommand};

const ROWS_PER_BATCH: usize = 256;

/// The work that waits for one remote, and what that remote stores.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Backlog {
    pub replications: u64,
    pub replication_bytes: u64,
    pub failures: u64,
    /// The entries that have failed or are blocked, of both replication and tiering.
    pub retries: u64,
    pub tiering_entries: u64,
    /// The versions in the cloud pool, including those that are on their way there.
    pub pool_copies: u64,
    pub pool_bytes: u64,
    pub last_fault: Option<String>,
    /// Whether a request to retry all entries now is still being served.
    pub is_retrying_now: bool,
}

#[derive(Serialize, Deserialize)]
pub struct GetBacklog {
    pub remote: RemoteId,
    /// Whether to ask the queue's worker to try all entries now, including those that wait for a retry.
    pub retries_now: bool,
}

impl ShardCommand for GetBacklog {
    type Output = Backlog;

    async fn run(self, shard: &Rc<Shard>) -> Backlog {
        let queue = shard.outbox.queue(self.remote);
        if self.retries_now {
            queue.retry_now();
        }
        // Fall back on a stored reason: entries may be waiting for a retry although the worker's last attempt
        // succeeded, or although it has made none since a restart.
        let prefix = keys::remote_prefix(keys::RETRY_STATES, self.remote);
        // The status must not wait for drives that hang.
        let stored =
            clock::timeout(Duration::from_secs(1), first_retry_state(shard, self.remote, &prefix)).await;
        let last_fault = match stored.unwrap_or(Ok(None)) {
            Ok(retry_state) => {
                queue.last_fault.borrow().clone().or(retry_state.map(|(_, retry_state)| retry_state.reason))
            }
            Err(fault) => Some(fault.to_string()),
        };
        let counters = shard.index.counters();
        let count = |counter: RemoteCounter| counters.get(counter.id(self.remote)).max(0) as u64;
        Backlog {
            replications: count(RemoteCounter::Replications),
            replication_bytes: count(RemoteCounter::ReplicationBytes),
            failures: count(RemoteCounter::Failures),
            retries: count(RemoteCounter::Retries),
            tiering_entries: count(RemoteCounter::TieringEntries),
            pool_copies: count(RemoteCounter::PoolCopies),
            pool_bytes: count(RemoteCounter::PoolBytes),
            last_fault,
            is_retrying_now: queue.retries_served.get() < queue.retries_requested.get(),
        }
    }
}

/// Lists a remote's first failures, up to the given number.
#[derive(Serialize, Deserialize)]
pub struct ListFailures(pub RemoteId, pub usize);

impl ShardCommand for ListFailures {
    type Output = Result<Vec<RemoteFailure>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let rows = remote_rows(shard, keys::FAILURES, self.0, None, self.1).await?;
        Ok(rows.into_iter().map(|(_, failure)| failure).collect())
    }
}

/// Finds why a key's oldest waiting tiering entry has failed, if there is one.
#[derive(Serialize, Deserialize)]
pub struct GetPoolFault(pub RemoteId, pub ObjectName);

impl ShardCommand for GetPoolFault {
    type Output = Result<Option<String>, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let retry_state =
            first_retry_state(shard, self.0, &keys::retry_states_of(self.0, false, &self.1)).await?;
        Ok(retry_state.map(|(_, retry_state)| retry_state.reason))
    }
}

/// Queues a remote's failures again, and returns how many are queued.
#[derive(Serialize, Deserialize)]
pub struct RetryFailures(pub RemoteId);

impl ShardCommand for RetryFailures {
    type Output = Result<u64, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        // An entry that fails again meanwhile gets an id after `end`, and is not retried a second time.
        let (mut after, end, mut queued) = (None, shard.new_id(), 0);
        loop {
            let mut rows =
                remote_rows::<RemoteFailure>(shard, keys::FAILURES, self.0, after, ROWS_PER_BATCH).await?;
            rows.retain(|(id, _)| *id < end);
            let Some(&(last, _)) = rows.last() else { return Ok(queued) };
            for retried in
                join_all(rows.iter().map(|(id, failure)| retry_failure(shard, self.0, *id, failure))).await
            {
                queued += u64::from(retried?);
            }
            after = Some(last);
            shard.io_scheduler.pause_between_batches().await;
        }
    }
}

/// Queues the bucket's versions that match a replication rule and have never been sent. Returns how many
/// entries that makes.
#[derive(Serialize, Deserialize)]
pub struct Backfill(pub BucketId);

impl ShardCommand for Backfill {
    type Output = Result<u64, StoreError>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        let (kind, prefix, delimiter) =
            (ListKind::Versions { with_tags: false }, String::new(), String::new());
        let (mut query, mut queued) =
            (ListQuery { kind, bucket: self.0, prefix, delimiter, after: ListMarker::default() }, 0);
        loop {
            let entries = List { query: query.clone(), limit: ROWS_PER_BATCH }.run(shard).await?;
            let Some(last) = entries.last() else { return Ok(queued) };
            query.after = last.marker();
            let sent = entries.into_iter().rev().map(async |entry| match entry.kind {
                ListEntryKind::Version(listed) => {
                    backfill_version(shard, &ObjectName { bucket: self.0, key: entry.name }, listed.version)
                        .await
                }
                _ => Ok(0),
            });
            queued += join_all(sent).await.into_iter().sum::<Result<u64, _>>()?;
            shard.io_scheduler.pause_between_batches().await;
        }
    }
}
