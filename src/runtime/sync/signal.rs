//! A condition variable for the tasks of one core.

use std::cell::RefCell;
use std::future::poll_fn;
use std::task::{Poll, Waker};
use std::time::Duration;

use crate::runtime::clock;

/// Lets tasks wait for a condition on some state. Whoever changes that state must call [`Self::notify`].
#[derive(Default)]
pub struct Signal {
    waiters: RefCell<Vec<Waker>>,
}

impl Signal {
    /// Makes every waiter check its condition again.
    pub fn notify(&self) {
        self.waiters.borrow_mut().drain(..).for_each(Waker::wake);
    }

    /// Returns once `condition` is true. It is checked at once, and again after each notification.
    pub async fn wait_until(&self, mut condition: impl FnMut() -> bool) {
        poll_fn(|context| {
            if condition() {
                return Poll::Ready(());
            }
            let mut waiters = self.waiters.borrow_mut();
            if !waiters.last().is_some_and(|last| last.will_wake(context.waker())) {
                waiters.push(context.waker().clone());
            }
            Poll::Pending
        })
        .await;
    }

    /// Returns whether the condition came true within `limit`.
    pub async fn wait_until_timeout(&self, limit: Duration, condition: impl FnMut() -> bool) -> bool {
        clock::timeout(limit, self.wait_until(condition)).await.is_some()
    }
}
