//! Decides who goes first at the drives: small reads before bulk writes, and clients before background jobs.
//!
//! The limits apply only while there is I/O of a higher priority. Otherwise everyone queues freely, which
//! gives more bandwidth. A job is not held back while it is *urgent*: while data has no redundancy left, or a
//! write waits for the room that the job makes.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::runtime::clock::{self, Instant};
use crate::runtime::{Permit, Semaphore, yield_now};

/// How many bulk writes a core keeps in flight while it is serving small reads.
const MAX_BULK_WRITES: usize = 6;
/// Small reads, and clients, count as active for this long after the last one was seen.
const ACTIVITY_WINDOW: Duration = Duration::from_millis(100);
/// While clients are active, a job pauses this long after each batch of rows.
const BATCH_PAUSE: Duration = Duration::from_millis(25);

/// When any core last moved a client's bytes, in Unix milliseconds. It uses the wall clock, since the cores'
/// own monotonic clocks differ.
pub type LastClientIo = Arc<AtomicU64>;

/// One core's priorities for drive I/O.
pub struct IoScheduler {
    small_reads_until: Cell<Instant>,
    bulk_writes: Semaphore,
    last_client_io: LastClientIo,
    /// When this core next updates `last_client_io`. Doing so for every request would make the cores contend
    /// for it.
    next_publication: Cell<Instant>,
    /// Limits the steps of jobs that are in flight.
    background: Semaphore,
    /// Limits them further, to one, while clients are active.
    while_clients_active: Semaphore,
    is_urgent: Cell<bool>,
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
            is_urgent: Cell::new(false),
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

    pub fn set_urgent(&self, is_urgent: bool) {
        self.is_urgent.set(is_urgent);
    }

    pub fn is_urgent(&self) -> bool {
        self.is_urgent.get()
    }

    fn yields_to_clients(&self) -> bool {
        let since_client_io = clock::wall().0.abs_diff(self.last_client_io.load(Relaxed));
        !self.is_urgent.get() && u128::from(since_client_io) < ACTIVITY_WINDOW.as_millis()
    }

    /// Waits until an upload may submit a write. The result must be kept until that write has ended.
    pub async fn admit_bulk_write(&self) -> Option<Permit> {
        if clock::now() < self.small_reads_until.get() {
            Some(self.bulk_writes.acquire().await)
        } else {
            None
        }
    }

    /// Runs one step of a job. While clients are active, a core runs one step at a time, and afterwards
    /// pauses for as long as the step took.
    pub async fn in_background<T>(&self, step: impl Future<Output = T>) -> T {
        let _slot = self.background.acquire().await;
        if !self.yields_to_clients() {
            return step.await;
        }
        let _alone = self.while_clients_active.acquire().await;
        let began = clock::now();
        let result = step.await;
        clock::sleep(clock::now().since(began)).await;
        result
    }

    /// Gives the core to other tasks: briefly on an idle node, and for longer while clients are active.
    pub async fn pause_between_batches(&self) {
        if self.yields_to_clients() { clock::sleep(BATCH_PAUSE).await } else { yield_now().await }
    }
}
