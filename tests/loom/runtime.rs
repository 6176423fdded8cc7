//! Stands in for the node's `runtime`.

pub mod lock_free {
    use std::collections::VecDeque;
    use std::task::Waker;

    use loom::sync::Mutex;
    pub use loom::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering, fence};

    /// `loom` can't look into crossbeam's queues, so this models one. Like theirs, it can seem empty to a
    /// thread that nothing has ordered after a push.
    pub struct SegQueue<T> {
        items: Mutex<VecDeque<T>>,
        len: AtomicUsize,
    }

    impl<T> SegQueue<T> {
        pub fn new() -> Self {
            Self { items: Mutex::new(VecDeque::new()), len: AtomicUsize::new(0) }
        }

        pub fn push(&self, item: T) {
            let mut items = self.items.lock().unwrap();
            items.push_back(item);
            self.len.store(items.len(), Ordering::Release);
        }

        pub fn is_empty(&self) -> bool {
            self.len.load(Ordering::Acquire) == 0
        }

        pub fn pop(&self) -> Option<T> {
            let mut items = (!self.is_empty()).then(|| self.items.lock().unwrap())?;
            let item = items.pop_front();
            self.len.store(items.len(), Ordering::Release);
            item
        }
    }

    pub struct ArrayQueue<T>(SegQueue<T>, usize);

    impl<T> ArrayQueue<T> {
        pub fn new(capacity: usize) -> Self {
            Self(SegQueue::new(), capacity)
        }

        pub fn push(&self, item: T) -> Result<(), T> {
            if self.0.items.lock().unwrap().len() == self.1 {
                return Err(item);
            }
            self.0.push(item);
            Ok(())
        }

        pub fn pop(&self) -> Option<T> {
            self.0.pop()
        }
    }

    pub struct AtomicWaker(Mutex<Option<Waker>>);

    impl AtomicWaker {
        pub fn new() -> Self {
            Self(Mutex::new(None))
        }

        pub fn register(&self, waker: &Waker) {
            *self.0.lock().unwrap() = Some(waker.clone());
        }

        pub fn wake(&self) {
            let waker = self.0.lock().unwrap().take();
            waker.into_iter().for_each(Waker::wake);
        }
    }
}

/// Checks `test` in every order that needs no more than three preemptions. `loom` fails it if a thread is
/// left waiting for ever.
pub fn model(test: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(test);
}

/// Runs `work` on that many threads at once, each with its number, and returns their results.
pub fn on_threads<S: 'static, T: 'static>(
    count: u16,
    shared: &std::sync::Arc<S>,
    work: fn(&S, u16) -> T,
) -> Vec<T> {
    let spawn = |number| {
        let shared = shared.clone();
        loom::thread::spawn(move || work(&shared, number))
    };
    let others = Vec::from_iter((1..count).map(spawn));
    [work(shared, 0)].into_iter().chain(others.into_iter().map(|thread| thread.join().unwrap())).collect()
}
