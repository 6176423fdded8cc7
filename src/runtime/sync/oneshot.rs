//! A channel that carries one value from one task to another on the same core.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

struct Slot<T> {
    value: Cell<Option<T>>,
    waker: Cell<Option<Waker>>,
}

/// A sender must send: if it is dropped, its receiver waits for ever. A task can't be cancelled before it
/// sends, because tasks are only dropped all together, the receiver's included.
pub struct Sender<T>(Rc<Slot<T>>);

pub struct Receiver<T>(Rc<Slot<T>>);

pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let slot = Rc::new(Slot { value: Cell::new(None), waker: Cell::new(None) });
    (Sender(slot.clone()), Receiver(slot))
}

impl<T> Sender<T> {
    /// Whether the receiver has been dropped.
    pub fn is_abandoned(&self) -> bool {
        Rc::strong_count(&self.0) == 1
    }

    pub fn send(self, value: T) {
        self.0.value.set(Some(value));
        if let Some(waker) = self.0.waker.take() {
            waker.wake();
        }
    }
}

impl<T> Receiver<T> {
    pub fn try_take(&mut self) -> Option<T> {
        self.0.value.take()
    }
}

impl<T> Future for Receiver<T> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        match self.0.value.take() {
            Some(value) => Poll::Ready(value),
            None => {
                self.0.waker.set(Some(context.waker().clone()));
                Poll::Pending
            }
        }
    }
}
