//! Who goes first at the drives: small reads before bulk writes, and clients before background jobs.
//!
//! When nobody with a better claim is about, each queues freely, which gives it more bandwidth.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::runtime::clock::{self, Instant};
use crate::runtime::{Permit, Semaphore, yield_now};

/// How many a core keeps at the drives while it serves small reads.
const MAX_BULK_WRITES: usize = 6;
/// Small reads, and clients, are taken to be about for this long after the last was seen.
const ACTIVITY_WINDOW: Duration = Duration::from_millis(100);
/// While clients are about, a job rests this long after each batch of rows.
const BATCH_PAUSE: Duration = Duration::from_millis(25);

/// When any core last moved a client's bytes, by the calendar: the cores' own clocks differ.
pub type LastClientIo = Arc<AtomicU64>;

pub struct IoScheduler {
    small_reads_until: Cell<Instant>,
    bulk_writes: Semaphore,
    last_client_io: LastClientIo,
    /// When this core next tells the others of its traffic.
    next_publication: Cell<Instant>,
    background: Semaphore,
    while_clients_active: Semaphore,
}

impl IoScheduler {
    /// `background` is how many steps of jobs may be in flight on an idle node.
    pub fn new(last_client_io: LastClientIo, background: usize) -> Self {
        Self {
            small_reads_until: Cell::default(),
            bulk_writes: Semaphore::new(MAX_BULK_WRITES),
            last_client_io,
            next_publication: Cell::default(),
            background: Semaphore::new(background),
            while_clients_active: Semaphore::new(1),
        }
    }

    pub fn record_small_read(&self) {
        self.small_reads_until.set(clock::now() + ACTIVITY_WINDOW);
    }

    pub fn record_client_io(&self) {
        if clock::now() >= self.next_publication.get() {
            self.next_publication.set(clock::now() + ACTIVITY_WINDOW / 4);
            self.last_client_io.store(clock::wall().0, Relaxed);
        }
    }

    fn has_clients(&self) -> bool {
        u128::from(clock::wall().0.abs_diff(self.last_client_io.load(Relaxed))) < ACTIVITY_WINDOW.as_millis()
    }

    /// The result must be kept until the write has ended.
    pub async fn admit_bulk_write(&self) -> Option<Permit> {
        if clock::now() < self.small_reads_until.get() {
            Some(self.bulk_writes.acquire().await)
        } else {
            None
        }
    }

    /// Runs one step of a job. Beside clients a core takes one at a time, and rests for as long as it took.
    pub async fn in_background<T>(&self, step: impl Future<Output = T>) -> T {
        let _slot = self.background.acquire().await;
        if !self.has_clients() {
            return step.await;
        }
        let _alone = self.while_clients_active.acquire().await;
        let began = clock::now();
        let result = step.await;
        clock::sleep(clock::now().since(began)).await;
        result
    }

    pub async fn pause_between_batches(&self) {
        if self.has_clients() { clock::sleep(BATCH_PAUSE).await } else { yield_now().await }
    }
}
