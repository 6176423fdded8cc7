//! The damaged chunks that readers have reported, and that wait for the scrub job to repair them.

use std::cell::RefCell;
use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::runtime::Semaphore;
use crate::schema::{Chunk, DataId};

/// Further requests are dropped. Damage on a larger scale is left to a scrub.
const MAX_REQUESTS: usize = 64;

/// A reader's report that it has found damage in `chunk`. The reader has `data` pinned.
#[derive(Serialize, Deserialize)]
pub struct RepairRequest {
    pub data: DataId,
    pub chunk: Chunk,
}

pub struct RepairQueue {
    /// The shard has pinned the data of each request.
    requests: RefCell<VecDeque<RepairRequest>>,
    /// Held while bad blocks are rewritten, since two writes of the same block must not be in flight
    /// together.
    pub write_lock: Semaphore,
}

impl RepairQueue {
    pub fn new() -> Self {
        Self { requests: RefCell::default(), write_lock: Semaphore::new(1) }
    }

    pub fn is_empty(&self) -> bool {
        self.requests.borrow().is_empty()
    }

    /// Returns false, and drops the request, if the queue is full or has a request for that chunk already.
    pub fn push(&self, request: RepairRequest) -> bool {
        let mut requests = self.requests.borrow_mut();
        let is_accepted = requests.len() < MAX_REQUESTS
            && requests.iter().all(|known| known.chunk.columns != request.chunk.columns);
        if is_accepted {
            requests.push_back(request);
        }
        is_accepted
    }

    pub fn pop(&self) -> Option<RepairRequest> {
        self.requests.borrow_mut().pop_front()
    }
}
