//! Measures the tasks of the simulated cores: how much memory they keep, and how much each does before it
//! yields.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::runtime::POLL_OBSERVER;

#[derive(Clone, Copy, Default)]
pub struct Reading {
    /// What has been allocated and not freed.
    pub heap_bytes: i64,
    /// The most allocations in one poll of a task. Unlike its time, this is the same in every run.
    pub most_allocations: u64,
    pub longest_poll: Duration,
    pub polls: u64,
    /// How many polls have taken more than 2 ms.
    pub long_polls: u64,
}

thread_local! {
    static READING: Cell<Reading> = Cell::default();
}

/// Measures every poll on this thread from the next on, until [`stop`].
pub fn start() {
    READING.take();
    POLL_OBSERVER.set(Some(|runnable| {
        let began = Instant::now();
        let counts = allocation_counter::measure(|| _ = runnable.run());
        let (took, before) = (began.elapsed(), READING.get());
        READING.set(Reading {
            heap_bytes: before.heap_bytes + counts.bytes_current,
            most_allocations: before.most_allocations.max(counts.count_total),
            longest_poll: before.longest_poll.max(took),
            polls: before.polls + 1,
            long_polls: before.long_polls + u64::from(took > Duration::from_millis(2)),
        });
        false
    }));
}

/// Forgets what the polls so far have done, but not their memory.
pub fn forget_polls() {
    READING.set(Reading { heap_bytes: read().heap_bytes, ..Reading::default() });
}

pub fn read() -> Reading {
    READING.get()
}

pub fn stop() -> Reading {
    POLL_OBSERVER.set(None);
    read()
}
