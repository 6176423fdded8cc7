//! A core's loop: run the ready tasks, then turn the ring.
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
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::task::{Poll, Waker};

use async_task::{Runnable, Task};
use crossbeam_queue::SegQueue;
use rustix::event::{EventfdFlags, PollFlags, eventfd};
use slab::Slab;

use super::clock::Clock;
use super::engine::Engine;
use super::helpers::Helpers;
use super::{Arena, Tuning, oneshot, operations};

/// Tasks that wake each other can't keep the ring waiting for longer than this.
const POLLS_PER_TURN: usize = 1024;

thread_local! {
    static CURRENT: RefCell<Option<Rc<Core>>> = const { RefCell::new(None) };
}

pub(super) struct Core {
    ready: RefCell<VecDeque<Runnable>>,
    yielded: RefCell<Vec<Waker>>,
    turns: Cell<u64>,
    tasks: RefCell<Slab<Option<Task<()>>>>,
    door: Arc<Door>,
    pub(super) clock: Clock,
    pub(super) arena: Option<Rc<Arena>>,
    /// Absent in a simulation.
    pub(super) engine: Option<Engine>,
    pub(super) helpers: Helpers,
}

/// Where other threads leave the tasks that they woke.
struct Door {
    woken: SegQueue<Runnable>,
    asleep: AtomicBool,
    bell: Arc<OwnedFd>,
}

pub struct Executor(Rc<Core>);

impl Executor {
    /// Gives this thread a ring if the host allows one, and an arena of about `arena_bytes` of which
    /// at most `lockable_bytes` are registered with it.
    pub fn new(arena_bytes: usize, lockable_bytes: usize) -> io::Result<Self> {
        Self::tuned(arena_bytes, lockable_bytes, Tuning::default())
    }

    pub fn tuned(arena_bytes: usize, lockable_bytes: usize, tuning: Tuning) -> io::Result<Self> {
        let arena = Arena::new(arena_bytes)?;
        let engine = Engine::new(&arena, lockable_bytes, tuning)?;
        let executor = Self::install(Clock::real(), Some(arena), Some(engine))?;
        let bell = executor.0.door.bell.clone();
        spawn(async move {
            while operations::ready(bell.clone(), PollFlags::IN, None).await.is_ok() {
                let _ = rustix::io::read(&bell, &mut [0; 8]);
            }
        });
        Ok(executor)
    }

    /// An executor without a ring, whose clock jumps to the next timer.
    #[cfg(test)]
    pub fn simulated(arena_bytes: usize) -> Self {
        let arena = (arena_bytes > 0).then(|| Arena::new(arena_bytes).expect("memory is available"));
        Self::install(Clock::simulated(), arena, None).expect("an eventfd is available")
    }

    fn install(clock: Clock, arena: Option<Rc<Arena>>, engine: Option<Engine>) -> io::Result<Self> {
        let core = Rc::new(Core {
            ready: RefCell::default(),
            yielded: RefCell::default(),
            turns: Cell::new(0),
            tasks: RefCell::default(),
            door: Arc::new(Door {
                woken: SegQueue::new(),
                asleep: AtomicBool::new(false),
                bell: Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?),
            }),
            clock,
            arena,
            engine,
            helpers: Helpers::new(),
        });
        let previous = CURRENT.replace(Some(core.clone()));
        assert!(previous.is_none(), "a thread has one executor");
        Ok(Self(core))
    }

    pub fn arena(&self) -> Option<&Arena> {
        self.0.arena.as_deref()
    }

    /// Why this thread has no ring, if it has none.
    pub fn ring_error(&self) -> Option<&io::Error> {
        if let Some(Engine::Epoll { refusal, .. }) = &self.0.engine { Some(refusal) } else { None }
    }

    /// Runs every task until `main` ends.
    pub fn run<T: 'static>(&self, main: impl Future<Output = T> + 'static) -> T {
        let mut result = spawn_with_result(main);
        loop {
            self.0.run_ready();
            if let Some(value) = result.try_take() {
                return value;
            }
            self.0.turn();
        }
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        // First, since tasks keep what the helpers are using.
        self.0.helpers.dismiss();
        let tasks = self.0.tasks.take();
        // Dropping a handle schedules the task once more, to drop its future.
        drop(tasks);
        while let Some(runnable) = self.0.next_ready().or_else(|| self.0.door.woken.pop()) {
            drop(runnable);
        }
        if let Some(engine) = &self.0.engine {
            engine.drain();
        }
        CURRENT.take();
    }
}

impl Core {
    fn next_ready(&self) -> Option<Runnable> {
        self.ready.borrow_mut().pop_front()
    }

    fn run_ready(&self) {
        for _ in 0..POLLS_PER_TURN {
            match self.next_ready() {
                Some(runnable) => runnable.run(),
                None => break,
            };
        }
    }

    fn turn(&self) {
        let mut idle = self.ready.borrow().is_empty() && self.yielded.borrow().is_empty();
        if idle {
            self.door.asleep.store(true, Ordering::Relaxed);
            // Pairs with the fence in `Door::knock`: either we see the task or it sees us asleep.
            fence(Ordering::SeqCst);
            idle = self.door.woken.is_empty();
        }
        match &self.engine {
            Some(engine) => engine.turn(idle, &self.clock),
            None => self.clock.skip(idle),
        }
        self.door.asleep.store(false, Ordering::Relaxed);
        while let Some(runnable) = self.door.woken.pop() {
            self.ready.borrow_mut().push_back(runnable);
        }
        self.clock.wake_due();
        self.turns.set(self.turns.get() + 1);
        self.yielded.borrow_mut().drain(..).for_each(Waker::wake);
    }
}

impl Door {
    fn knock(&self, runnable: Runnable) {
        self.woken.push(runnable);
        fence(Ordering::SeqCst);
        if self.asleep.swap(false, Ordering::Relaxed) {
            // Fails only when the counter is full, and then the bell is ringing already.
            let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
        }
    }
}

pub(super) fn with_core<T>(action: impl FnOnce(&Core) -> T) -> T {
    CURRENT.with_borrow(|core| action(core.as_ref().expect("this thread runs an executor")))
}

/// As `Box::pin`, but it allocates first, so that a large future can be made in place and not copied there.
#[inline(always)]
pub fn boxed<F: Future>(make: impl FnOnce() -> F) -> Pin<Box<F>> {
    Box::into_pin(Box::write(Box::new_uninit(), make()))
}

/// Runs `future` on this core, in the background.
pub fn spawn(future: impl Future<Output = ()> + 'static) {
    with_core(|core| {
        let key = core.tasks.borrow_mut().insert(None);
        let door = core.door.clone();
        let schedule = move |runnable| {
            CURRENT.with_borrow(|current| match current {
                Some(core) if Arc::ptr_eq(&core.door, &door) => {
                    core.ready.borrow_mut().push_back(runnable);
                }
                _ => door.knock(runnable),
            });
        };
        // Boxed, or the wrapper would hold a large future twice.
        let future = Box::pin(future);
        let tracked = async move {
            future.await;
            if let Some(task) = with_core(|core| core.tasks.borrow_mut().remove(key)) {
                task.detach();
            }
        };
        let (runnable, task) = async_task::spawn_local(tracked, schedule);
        core.tasks.borrow_mut()[key] = Some(task);
        runnable.schedule();
    });
}

/// Runs `future` to its end in the background, whether or not its result is awaited.
pub fn spawn_with_result<T: 'static>(future: impl Future<Output = T> + 'static) -> oneshot::Receiver<T> {
    let (sender, receiver) = oneshot::channel();
    let future = Box::pin(future);
    spawn(async move { sender.send(future.await) });
    receiver
}

/// Lets the ring turn, and the tasks that it wakes run, before going on.
pub async fn yield_now() {
    let began = with_core(|core| core.turns.get());
    poll_fn(|context| {
        with_core(|core| {
            if core.turns.get() != began {
                return Poll::Ready(());
            }
            core.yielded.borrow_mut().push(context.waker().clone());
            Poll::Pending
        })
    })
    .await;
}
