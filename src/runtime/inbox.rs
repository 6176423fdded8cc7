//! A bounded queue that any core may push to, and one task reads.

use std::task::{Context, Poll};

use crate::runtime::lock_free::{ArrayQueue, AtomicWaker};

pub struct Inbox<T> {
    messages: ArrayQueue<T>,
    reader: AtomicWaker,
}

impl<T> Inbox<T> {
    pub fn new(capacity: usize) -> Self {
        Self { messages: ArrayQueue::new(capacity), reader: AtomicWaker::new() }
    }

    /// The caller must know that there is room.
    pub fn push(&self, message: T) {
        assert!(self.messages.push(message).is_ok(), "credits limit the messages");
        self.reader.wake();
    }

    pub fn poll_pop(&self, context: &Context<'_>) -> Poll<T> {
        let message = self.messages.pop().or_else(|| {
            // A message that comes before this call wakes nobody, so look once more.
            self.reader.register(context.waker());
            self.messages.pop()
        });
        message.map_or(Poll::Pending, Poll::Ready)
    }
}
