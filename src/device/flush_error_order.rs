//! Makes one drive's flushes, from all cores, report their results in the order in which they began.
//!
//! A flush that fails may have cost the drive its whole cache. A flush that began later can then succeed, and
//! must not be believed before the failure is known.

use std::future::poll_fn;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::Poll;

use atomic_waker::AtomicWaker;

/// More than the flushes that can be in flight at once, which is one for each core and one for each index.
const WAITER_SLOTS: usize = 2048;

/// Each flush takes a ticket from `begun`, and reports when `reported` has reached that ticket.
pub(super) struct FlushOrder {
    begun: AtomicUsize,
    reported: AtomicUsize,
    waiters: Vec<AtomicWaker>,
}

impl Default for FlushOrder {
    fn default() -> Self {
        let waiters = (0..WAITER_SLOTS).map(|_| AtomicWaker::new()).collect();
        Self { begun: AtomicUsize::new(0), reported: AtomicUsize::new(0), waiters }
    }
}

impl FlushOrder {
    /// Runs `flush`, and returns once it and every flush that began before it have ended.
    pub async fn run(&self, flush: impl Future<Output = ()>) {
        let ticket = self.begun.fetch_add(1, SeqCst);
        flush.await;
        poll_fn(|context| {
            self.waiters[ticket % WAITER_SLOTS].register(context.waker());
            if self.reported.load(SeqCst) == ticket { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        self.waiters[ticket % WAITER_SLOTS].take();
        self.reported.store(ticket + 1, SeqCst);
        self.waiters[(ticket + 1) % WAITER_SLOTS].wake();
    }
}
