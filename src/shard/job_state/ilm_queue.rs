//! Whether a shard's ILM queue needs the placement job's attention. The queue's entries are rows of the
//! index.

use std::cell::Cell;

pub struct IlmQueueState {
    /// Whether there may be entries that the job has not read yet.
    pub has_unread_entries: Cell<bool>,
    /// Whether the job is working on entries that it has read.
    pub is_being_served: Cell<bool>,
}

impl IlmQueueState {
    /// After a start, the index may have entries from before.
    pub fn new() -> Self {
        Self { has_unread_entries: Cell::new(true), is_being_served: Cell::new(false) }
    }

    pub fn is_busy(&self) -> bool {
        self.has_unread_entries.get() || self.is_being_served.get()
    }
}
