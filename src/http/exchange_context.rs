//! What all the exchanges on one core share.

use std::cell::Cell;
use std::time::Duration;

use ipnet::IpNet;

use super::date;
use super::request_slots::{MemoryUse, RequestSlots};
use crate::runtime::{MemoryPool, Semaphore};

/// How many bytes of long responses without a reservation one core keeps in memory for clients that are slow
/// to take them. A response that would pass this limit has its connection closed.
const MAX_STALLED_RESPONSE_BYTES: usize = 16 << 20;
/// How many of those bytes one permit of `stalled_responses` stands for.
pub(super) const STALLED_UNIT: usize = 64 << 10;

/// The memory of one core's server.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    /// How many connections may hold buffers at once.
    pub request_slots: usize,
    /// The bytes for large request heads, and for what handlers make of them.
    pub head_bytes: usize,
    /// The bytes for large bodies that are held whole, such as those of XML requests and of listings.
    pub document_bytes: usize,
}

/// One core's totals since the start. The bytes are those of bodies, and are counted as they move.
#[derive(Default)]
pub struct Counters {
    pub received_bytes: Cell<u64>,
    pub sent_bytes: Cell<u64>,
    /// Connections that were closed without a response, because there were too many.
    pub dropped_connections: Cell<u64>,
}

/// The server's settings and state that an exchange needs.
pub(super) struct ExchangeContext {
    /// How long a client may neither send nor receive before its connection is closed.
    pub idle_timeout: Duration,
    /// The networks whose `X-Forwarded-` headers are believed.
    pub proxies: Vec<IpNet>,
    pub date: date::DateCache,
    pub stalled_responses: Semaphore,
    pub is_stopping: Cell<bool>,
    pub slots: RequestSlots,
    heads: MemoryPool,
    documents: MemoryPool,
}

impl ExchangeContext {
    pub fn new(idle_timeout: Duration, proxies: Vec<IpNet>, limits: Limits) -> Self {
        Self {
            idle_timeout,
            proxies,
            date: date::DateCache::default(),
            stalled_responses: Semaphore::new(MAX_STALLED_RESPONSE_BYTES / STALLED_UNIT),
            is_stopping: Cell::new(false),
            slots: RequestSlots::new(limits.request_slots),
            heads: MemoryPool::new(limits.head_bytes),
            documents: MemoryPool::new(limits.document_bytes),
        }
    }

    pub fn pool(&self, memory_use: MemoryUse) -> &MemoryPool {
        match memory_use {
            MemoryUse::Head => &self.heads,
            MemoryUse::Documents => &self.documents,
        }
    }
}
