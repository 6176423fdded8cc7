//! Keeps the drive's queue short while small reads come, since each has to wait behind all of it.
//!
//! At other times bulk writes queue freely, which gives them more bandwidth.

use std::cell::Cell;
use std::time::Duration;

use crate::runtime::clock::{self, Instant};
use crate::runtime::{Permit, Semaphore};

const BULK_WRITES: usize = 6;
const LASTS: Duration = Duration::from_millis(100);

pub(super) struct RightOfWay {
    until: Cell<Instant>,
    bulk_writes: Semaphore,
}

impl RightOfWay {
    pub fn new() -> Self {
        Self { until: Cell::default(), bulk_writes: Semaphore::new(BULK_WRITES) }
    }

    pub fn note_small_read(&self) {
        self.until.set(clock::now() + LASTS);
    }

    /// The result must be kept until the write has ended.
    pub async fn admit_bulk_write(&self) -> Option<Permit> {
        if clock::now() < self.until.get() { Some(self.bulk_writes.acquire().await) } else { None }
    }
}
