//! Makes each of one drive's flushes, from all cores, report its result only once those that overlap it have
//! ended.
//!
//! A flush that fails may have cost the drive its whole cache. Another that the drive carries out afterwards
//! can succeed, and must not be believed before the failure is known. That may even be one that began
//! earlier, since neither the cores nor the drive's queues keep an order.

use std::future::poll_fn;
use std::task::{Poll, Waker};

use crate::runtime::lock_free::Ordering::SeqCst;
use crate::runtime::lock_free::{AtomicUsize, SegQueue, fence};

/// Each flush takes a ticket. When it ends, it waits for the flushes with all tickets taken so far to end,
/// whether or not their cores have got round to reporting them.
pub struct FlushOrder {
    begun: AtomicUsize,
    /// The flushes with tickets below this have all ended.
    ended_below: AtomicUsize,
    /// At each ticket modulo the length: that ticket plus one, once its flush has ended.
    ended: Vec<AtomicUsize>,
    /// At each ticket modulo the length: the tasks that wait for its flush. Waking one too early does no
    /// harm.
    waiters: Vec<SegQueue<Waker>>,
}

impl FlushOrder {
    /// No more than `max_in_flight` calls of [`Self::run`] may be in progress at a time.
    pub fn new(max_in_flight: usize) -> Self {
        Self {
            begun: AtomicUsize::new(0),
            ended_below: AtomicUsize::new(0),
            ended: (0..max_in_flight).map(|_| AtomicUsize::new(0)).collect(),
            waiters: (0..max_in_flight.div_ceil(64)).map(|_| SegQueue::new()).collect(),
        }
    }

    /// Runs `flush`, and returns once it and every flush that began before its end have ended. The future
    /// must not be dropped before `flush` has ended.
    pub async fn run(&self, flush: impl Future<Output = ()>) {
        let ticket = self.begun.fetch_add(1, SeqCst);
        flush.await;
        let last = self.begun.load(SeqCst) - 1;
        self.record_end(ticket);
        let may_report = || self.ended_below.load(SeqCst) > last;
        poll_fn(|context| {
            if !may_report() {
                self.waiters[last % self.waiters.len()].push(context.waker().clone());
                fence(SeqCst);
            }
            if may_report() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    /// Moves `ended_below` past every flush that has ended, and wakes the tasks that may then report.
    fn record_end(&self, ticket: usize) {
        self.ended[ticket % self.ended.len()].store(ticket + 1, SeqCst);
        // Of two cores that end neighbouring flushes at once, these fences let at least one see both.
        fence(SeqCst);
        loop {
            let next = self.ended_below.load(SeqCst);
            if self.ended[next % self.ended.len()].load(SeqCst) != next + 1 {
                return;
            }
            let has_advanced = self.ended_below.compare_exchange(next, next + 1, SeqCst, SeqCst).is_ok();
            fence(SeqCst);
            while has_advanced && let Some(waiter) = self.waiters[next % self.waiters.len()].pop() {
                waiter.wake();
            }
        }
    }
}
