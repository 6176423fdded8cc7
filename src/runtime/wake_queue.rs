//! The tasks of a core that other threads have woken, and the rule by which those threads know whether they
//! must also end the core's sleep.

use crate::runtime::lock_free::{AtomicBool, Ordering, SegQueue, fence};

pub struct WakeQueue<T> {
    woken: SegQueue<T>,
    /// Whether the core is waiting in the kernel, or is about to. It is only ever swapped, because `loom`
    /// would let a plain store be lost in another thread's swap, which no CPU does.
    asleep: AtomicBool,
}

impl<T> WakeQueue<T> {
    pub fn new() -> Self {
        Self { woken: SegQueue::new(), asleep: AtomicBool::new(false) }
    }

    /// Returns whether the caller must end the core's sleep.
    #[must_use]
    pub fn push(&self, task: T) -> bool {
        self.woken.push(task);
        fence(Ordering::SeqCst);
        self.asleep.swap(false, Ordering::Relaxed)
    }

    /// Returns whether the core may sleep. If so, the next [`Self::push`] returns true.
    pub fn prepare_to_sleep(&self) -> bool {
        self.asleep.swap(true, Ordering::Relaxed);
        // Pairs with the fence in `push`: either this core sees the task, or the other thread sees that the
        // core is asleep.
        fence(Ordering::SeqCst);
        self.woken.is_empty()
    }

    pub fn end_sleep(&self) {
        self.asleep.swap(false, Ordering::Relaxed);
    }

    pub fn pop(&self) -> Option<T> {
        self.woken.pop()
    }
}
