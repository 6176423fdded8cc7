//! A semaphore for the tasks of one core. Waiters get their permits first come, first served.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use super::oneshot;

#[derive(Clone)]
pub struct Semaphore(Rc<State>);

struct State {
    available: Cell<usize>,
    waiters: RefCell<VecDeque<oneshot::Sender<Permit>>>,
}

/// Returns to its semaphore when it is dropped.
pub struct Permit(Rc<State>);

impl Semaphore {
    pub fn new(permits: usize) -> Self {
        Self(Rc::new(State { available: Cell::new(permits), waiters: RefCell::default() }))
    }

    pub fn available(&self) -> usize {
        self.0.available.get()
    }

    pub fn try_acquire(&self) -> Option<Permit> {
        self.0.available.set(self.0.available.get().checked_sub(1)?);
        Some(Permit(self.0.clone()))
    }

    /// Waits for a permit. If the future is dropped, its permit goes to the next waiter.
    pub async fn acquire(&self) -> Permit {
        if let Some(permit) = self.try_acquire() {
            return permit;
        }
        let (sender, granted) = oneshot::channel();
        self.0.waiters.borrow_mut().push_back(sender);
        granted.await
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut waiters = std::iter::from_fn(|| self.0.waiters.borrow_mut().pop_front());
        match waiters.find(|waiter| !waiter.is_abandoned()) {
            Some(waiter) => waiter.send(Self(self.0.clone())),
            None => self.0.available.set(self.0.available.get() + 1),
        }
    }
}

#[test]
fn a_waiter_that_is_dropped_loses_no_permit() {
    use futures_util::FutureExt;

    let semaphore = Semaphore::new(1);
    let held = semaphore.try_acquire();
    let mut waiters = [(); 3].map(|()| Box::pin(semaphore.acquire()));
    waiters.iter_mut().for_each(|waiter| assert!(waiter.as_mut().now_or_never().is_none()));
    let [dropped_early, dropped_late, last] = waiters;
    drop((dropped_early, held, dropped_late));
    drop(last.now_or_never().unwrap());
    assert_eq!(semaphore.available(), 1);
}
