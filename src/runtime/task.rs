//! A core's tasks: spawning them, queueing those that are ready to run, and waking them from other threads.
//!
//! A task is never cancelled. It runs to its end or is dropped with the whole
//! executor, so code between two `await`s needn't guard against being cut short.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::os::fd::OwnedFd;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Poll, Waker};

use async_task::{Runnable, Task};
use rustix::event::{EventfdFlags, eventfd};
use slab::Slab;

use super::sync::oneshot;
use super::wake_queue::WakeQueue;

/// How many task polls one iteration of the loop makes before it looks for I/O. Without a limit, tasks that
/// keep waking each other would starve the I/O.
const MAX_POLLS_PER_ITERATION: usize = 1024;

thread_local! {
    static CURRENT: RefCell<Option<Rc<Scheduler>>> = const { RefCell::new(None) };
}

#[cfg(test)]
type PollObserver = fn(Runnable) -> bool;

#[cfg(test)]
thread_local! {
    /// If this is set, it runs each poll of a task in the scheduler's place, so that a test can measure it.
    pub static POLL_OBSERVER: Cell<Option<PollObserver>> = const { Cell::new(None) };
}

/// Sets or clears this thread's scheduler, and returns the previous one.
pub(super) fn set_current(scheduler: Option<Rc<Scheduler>>) -> Option<Rc<Scheduler>> {
    CURRENT.replace(scheduler)
}

fn with_scheduler<T>(action: impl FnOnce(&Scheduler) -> T) -> T {
    CURRENT.with_borrow(|scheduler| action(scheduler.as_ref().expect("this thread runs an executor")))
}

/// The tasks of one core, and the queues of those that can run.
pub(super) struct Scheduler {
    ready: RefCell<VecDeque<Runnable>>,
    /// The tasks that wait in [`yield_now`] for the current iteration of the loop to end.
    yielded: RefCell<Vec<Waker>>,
    iterations: Cell<u64>,
    /// The handle of every unfinished task, so that all can be dropped with the executor.
    tasks: RefCell<Slab<Option<Task<()>>>>,
    shared: Arc<Shared>,
}

/// The only part of a scheduler that other threads touch.
struct Shared {
    woken: WakeQueue<Runnable>,
    eventfd: Arc<OwnedFd>,
}

impl Shared {
    fn push(&self, runnable: Runnable) {
        if self.woken.push(runnable) {
            // The write fails only when the counter is full, and then the eventfd is readable already.
            let _ = rustix::io::write(&self.eventfd, &1u64.to_ne_bytes());
        }
    }
}

impl Scheduler {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self {
            ready: RefCell::default(),
            yielded: RefCell::default(),
            iterations: Cell::new(0),
            tasks: RefCell::default(),
            shared: Arc::new(Shared {
                woken: WakeQueue::new(),
                eventfd: Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?),
            }),
        })
    }

    /// The descriptor that becomes readable when another thread wakes a task while the core sleeps.
    pub(super) fn eventfd(&self) -> Arc<OwnedFd> {
        self.shared.eventfd.clone()
    }

    fn next_ready(&self) -> Option<Runnable> {
        self.ready.borrow_mut().pop_front()
    }

    pub(super) fn run_ready(&self) {
        for _ in 0..MAX_POLLS_PER_ITERATION {
            match self.next_ready() {
                #[cfg(test)]
                Some(runnable) if let Some(observe) = POLL_OBSERVER.get() => observe(runnable),
                Some(runnable) => runnable.run(),
                None => break,
            };
        }
    }

    /// Returns whether the core may sleep, because no task can run. If so, any thread that wakes a task from
    /// now until [`Self::end_sleep`] also writes the eventfd.
    pub(super) fn prepare_to_sleep(&self) -> bool {
        self.ready.borrow().is_empty()
            && self.yielded.borrow().is_empty()
            && self.shared.woken.prepare_to_sleep()
    }

    /// Marks the core as awake, and queues the tasks that other threads have woken.
    pub(super) fn end_sleep(&self) {
        self.shared.woken.end_sleep();
        while let Some(runnable) = self.shared.woken.pop() {
            self.ready.borrow_mut().push_back(runnable);
        }
    }

    /// Queues the tasks that yielded during this iteration of the loop, behind all others.
    pub(super) fn end_iteration(&self) {
        self.iterations.set(self.iterations.get() + 1);
        self.yielded.borrow_mut().drain(..).for_each(Waker::wake);
    }

    /// Drops the future of every unfinished task.
    pub(super) fn drop_tasks(&self) {
        let tasks = self.tasks.take();
        // Dropping a handle schedules the task once more, to drop its future.
        drop(tasks);
        while let Some(runnable) = self.next_ready().or_else(|| self.shared.woken.pop()) {
            drop(runnable);
        }
    }
}

/// Like `Box::pin(make())`, but it allocates first, so that the compiler can build a large future on the heap
/// instead of building it on the stack and copying it.
#[inline(always)]
pub fn boxed<F: Future>(make: impl FnOnce() -> F) -> Pin<Box<F>> {
    Box::into_pin(Box::write(Box::new_uninit(), make()))
}

/// Runs `future` as a new task on this core.
pub fn spawn(future: impl Future<Output = ()> + 'static) {
    spawn_boxed(Box::pin(future));
}

/// It takes a trait object, so that the code for a task is compiled once and not for each type of future.
fn spawn_boxed(future: Pin<Box<dyn Future<Output = ()>>>) {
    with_scheduler(|scheduler| {
        let key = scheduler.tasks.borrow_mut().insert(None);
        let shared = scheduler.shared.clone();
        let schedule = move |runnable| {
            CURRENT.with_borrow(|current| match current {
                Some(scheduler) if Arc::ptr_eq(&scheduler.shared, &shared) => {
                    scheduler.ready.borrow_mut().push_back(runnable);
                }
                _ => shared.push(runnable),
            });
        };
        let tracked = async move {
            future.await;
            if let Some(task) = with_scheduler(|scheduler| scheduler.tasks.borrow_mut().remove(key)) {
                task.detach();
            }
        };
        let (runnable, task) = async_task::spawn_local(tracked, schedule);
        scheduler.tasks.borrow_mut()[key] = Some(task);
        runnable.schedule();
    });
}

/// Runs `future` as a new task on this core, and returns a receiver for its result. The task runs to its end
/// even if the receiver is dropped.
pub fn spawn_with_result<T: 'static>(future: impl Future<Output = T> + 'static) -> oneshot::Receiver<T> {
    let (sender, receiver) = oneshot::channel();
    // Unboxed, the future would be in the task twice: once as a captured value, and once as it is awaited.
    let future = Box::pin(future);
    spawn(async move { sender.send(future.await) });
    receiver
}

/// Pauses this task until the core has polled for I/O, and the tasks which that woke have run.
pub async fn yield_now() {
    let began = with_scheduler(|scheduler| scheduler.iterations.get());
    poll_fn(|context| {
        with_scheduler(|scheduler| {
            if scheduler.iterations.get() != began {
                return Poll::Ready(());
            }
            scheduler.yielded.borrow_mut().push(context.waker().clone());
            Poll::Pending
        })
    })
    .await;
}
