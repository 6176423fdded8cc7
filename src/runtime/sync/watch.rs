//! A condition variable that works across cores. It takes a lock, so it is not used on a request's path.

use std::future::poll_fn;
use std::sync::{Mutex, MutexGuard};
use std::task::{Poll, Waker};

/// Lets tasks wait for a condition on state that all cores share. Whoever changes that state must call
/// [`Self::notify`].
#[derive(Default)]
pub struct Watch(Mutex<Vec<Waker>>);

impl Watch {
    fn waiters(&self) -> MutexGuard<'_, Vec<Waker>> {
        self.0.lock().expect("nothing panics under this lock")
    }

    /// Makes every waiter check its condition again.
    pub fn notify(&self) {
        let waiters = std::mem::take(&mut *self.waiters());
        waiters.into_iter().for_each(Waker::wake);
    }

    /// Returns once `condition` is true. It is checked under the lock, so that no notification can be missed.
    pub async fn wait_until(&self, mut condition: impl FnMut() -> bool) {
        poll_fn(|context| {
            let mut waiters = self.waiters();
            if condition() {
                return Poll::Ready(());
            }
            if !waiters.iter().any(|waiter| waiter.will_wake(context.waker())) {
                waiters.push(context.waker().clone());
            }
            Poll::Pending
        })
        .await;
    }
}
