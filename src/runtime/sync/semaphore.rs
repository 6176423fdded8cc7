//! A semaphore for the tasks of one core. Waiters get their permits first come, first served.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use super::oneshot;

#[derive(Clone)]
pub struct Semaphore(Rc<State>);

struct State {
    available: Cell<usize>,
    waiters: RefCell<VecDeque<oneshot::Sender<()>>>,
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

    /// Waits for a permit. The future must not be cancelled: the permit that is later granted to it would be
    /// lost.
    pub async fn acquire(&self) -> Permit {
        if let Some(permit) = self.try_acquire() {
            return permit;
        }
        let (sender, granted) = oneshot::channel();
        self.0.waiters.borrow_mut().push_back(sender);
        granted.await;
        Permit(self.0.clone())
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        match self.0.waiters.borrow_mut().pop_front() {
            Some(waiter) => waiter.send(()),
            None => self.0.available.set(self.0.available.get() + 1),
        }
    }
}
