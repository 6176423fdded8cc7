//! What the entries of one queue work with, and the limits that they share with other queues.

use std::rc::Rc;
use std::time::Duration;

use super::warnings::WarningLimits;
use crate::catalog::Catalog;
use crate::remote::MAX_BUFFERED_BODY;
use crate::runtime::{Permit, Semaphore, clock};
use crate::shard::outbox::QueueHandle;
use crate::store::Store;

/// The memory that a streamed body needs, for the pieces that are on their way to the socket.
const STREAM_MEMORY: usize = 1 << 20;
/// How many eighths of the core's memory for transfers must stay free for clients.
const EIGHTHS_LEFT_FOR_CLIENTS: usize = 5;
const MEMORY_POLL_INTERVAL: Duration = Duration::from_millis(20);

/// One core's limits for one remote. The queues of all the core's shards for that remote share them.
#[derive(Clone)]
pub struct RemoteLimits {
    /// How many entries run at once.
    pub entries: Semaphore,
    /// How many of those are retries: at most half, since each may last until its time-out.
    pub retries: Semaphore,
    /// How many bodies that are too large to buffer are moved at once.
    streams: Semaphore,
    pub(super) warnings: Rc<WarningLimits>,
}

impl RemoteLimits {
    /// `max_transfers` is how many bodies the core moves at once, for clients and remotes together.
    pub fn new(max_transfers: usize) -> Self {
        let entries = (max_transfers / 8).clamp(8, 64);
        Self {
            entries: Semaphore::new(entries),
            retries: Semaphore::new(entries / 2),
            streams: Semaphore::new((max_transfers / 128).clamp(2, 16)),
            warnings: Rc::default(),
        }
    }
}

/// One shard's queue for one remote, with everything that is needed to run its entries.
pub struct QueueContext {
    pub catalog: Rc<Catalog>,
    pub store: Rc<Store>,
    pub queue: QueueHandle,
    pub limits: RemoteLimits,
}

impl QueueContext {
    /// Waits until a body of `len` bytes may be moved. The memory stays reserved until the permits are
    /// dropped.
    pub async fn reserve_memory(&self, len: u64) -> Vec<Permit> {
        let is_streamed = len > MAX_BUFFERED_BODY;
        let stream = if is_streamed { Some(self.limits.streams.acquire().await) } else { None };
        let bytes = if is_streamed { STREAM_MEMORY } else { len as usize };
        loop {
            match self.store.transfer_memory().borrow(bytes, EIGHTHS_LEFT_FOR_CLIENTS) {
                Some(memory) => return memory.into_iter().chain(stream).collect(),
                None => clock::sleep(MEMORY_POLL_INTERVAL).await,
            }
        }
    }
}
