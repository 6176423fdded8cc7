//! A core's event loop: run the tasks that are ready, poll for I/O, fire the timers that are due, and repeat.

use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rustix::event::PollFlags;

use super::buffer::{self, Arena};
use super::clock::{self, Clock};
use super::io::engine::{self, Engine};
use super::io::{Tuning, operations};
use super::task::{self, Scheduler, spawn, spawn_with_result};
use super::threads::blocking_pool::{self, BlockingPool};

/// How long an executor that is dropped waits for its I/O. Only a hung drive takes longer.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);

/// Makes the thread that creates it a core, until it is dropped. A thread can have only one at a time.
///
/// Each part is also stored in a thread-local variable of its own module. That is how free functions such as
/// [`spawn`] and [`clock::now`] find it.
pub struct Executor {
    scheduler: Rc<Scheduler>,
    clock: Rc<Clock>,
    /// `None` in a simulation that takes all buffers from the heap.
    arena: Option<Rc<Arena>>,
    /// `None` in a simulation, which does no real I/O.
    engine: Option<Rc<Engine>>,
    blocking_pool: Rc<BlockingPool>,
}

impl Executor {
    /// Gives this thread an io_uring, or epoll if the host allows none, and an arena of about `arena_bytes`.
    /// At most `lockable_bytes` of the arena are registered with the ring, which locks them in memory.
    pub fn new(arena_bytes: usize, lockable_bytes: usize) -> io::Result<Self> {
        Self::tuned(arena_bytes, lockable_bytes, Tuning::default())
    }

    /// Like [`Self::new`], with options for the ring. It fails if the host can't provide one of them.
    pub fn tuned(arena_bytes: usize, lockable_bytes: usize, tuning: Tuning) -> io::Result<Self> {
        let arena = Arena::new(arena_bytes)?;
        let engine = Engine::new(&arena, lockable_bytes, tuning)?;
        let executor = Self::install(Clock::real(), Some(arena), Some(engine))?;
        // A poll of the eventfd is always in flight, so that a write by another thread ends the core's sleep.
        let eventfd = executor.scheduler.eventfd();
        spawn(async move {
            while operations::ready(eventfd.clone(), PollFlags::IN, None).await.is_ok() {
                let _ = rustix::io::read(&eventfd, &mut [0; 8]);
            }
        });
        Ok(executor)
    }

    /// An executor without real I/O, whose clock jumps to the next timer whenever no task can run.
    #[cfg(test)]
    pub fn simulated(arena_bytes: usize) -> Self {
        let arena = (arena_bytes > 0).then(|| Arena::new(arena_bytes).expect("memory is available"));
        Self::install(Clock::simulated(), arena, None).expect("an eventfd is available")
    }

    fn install(clock: Clock, arena: Option<Rc<Arena>>, engine: Option<Engine>) -> io::Result<Self> {
        let (scheduler, clock) = (Rc::new(Scheduler::new()?), Rc::new(clock));
        let (engine, blocking_pool) = (engine.map(Rc::new), Rc::new(BlockingPool::new()));
        let previous = task::set_current(Some(scheduler.clone()));
        assert!(previous.is_none(), "a thread has one executor");
        clock::set_current(Some(clock.clone()));
        buffer::set_current_arena(arena.clone());
        engine::set_current(engine.clone());
        blocking_pool::set_current(Some(blocking_pool.clone()));
        Ok(Self { scheduler, clock, arena, engine, blocking_pool })
    }

    pub fn arena(&self) -> Option<&Arena> {
        self.arena.as_deref()
    }

    /// The error with which the host refused this thread a ring, if the thread has fallen back to epoll.
    pub fn ring_error(&self) -> Option<&io::Error> {
        if let Some(Engine::Epoll { ring_error, .. }) = self.engine.as_deref() {
            Some(ring_error)
        } else {
            None
        }
    }

    /// Runs the loop until `main` ends. Other tasks that are unfinished by then stay with the executor.
    pub fn run<T: 'static>(&self, main: impl Future<Output = T> + 'static) -> T {
        let mut result = spawn_with_result(main);
        loop {
            self.scheduler.run_ready();
            if let Some(value) = result.try_take() {
                return value;
            }
            self.poll_events();
        }
    }

    /// Wakes the tasks whose I/O has completed or whose timer is due. If no task can run, it sleeps first.
    fn poll_events(&self) {
        let idle = self.scheduler.prepare_to_sleep();
        match &self.engine {
            Some(engine) => engine.poll(idle, &self.clock),
            None => self.clock.advance_simulated(idle),
        }
        self.scheduler.end_sleep();
        self.clock.wake_due();
        self.scheduler.end_iteration();
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        // The pool goes first, because tasks own the buffers that its threads are using.
        let deadline = Instant::now() + DRAIN_TIMEOUT;
        self.blocking_pool.shut_down(deadline);
        self.scheduler.drop_tasks();
        if let Some(engine) = &self.engine {
            engine.drain(deadline);
        }
        task::set_current(None);
        clock::set_current(None);
        buffer::set_current_arena(None);
        engine::set_current(None);
        blocking_pool::set_current(None);
    }
}
