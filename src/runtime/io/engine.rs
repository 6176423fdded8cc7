//! A core's I/O engine: its rings, or epoll if the host allows no io_uring.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::epoll::Epoll;
use super::ring::{Ring, Tuning};
use crate::runtime::buffer::Arena;
use crate::runtime::clock::Clock;

thread_local! {
    static CURRENT: RefCell<Option<Rc<Engine>>> = const { RefCell::new(None) };
}

/// Sets or clears this thread's engine.
pub fn set_current(engine: Option<Rc<Engine>>) {
    CURRENT.set(engine);
}

/// What a core waits on for I/O. The `polled` ring exists only with [`Tuning::io_poll`].
pub enum Engine {
    Rings { main: Rc<Ring>, polled: Option<Rc<Ring>> },
    Epoll { epoll: Rc<Epoll>, ring_error: io::Error },
}

impl Engine {
    /// Sets up the rings, and registers up to `lockable_bytes` of the arena with them. If the host refuses a
    /// ring, it falls back to epoll, unless `tuning` asks for something that only a ring can do.
    pub fn new(arena: &Arena, lockable_bytes: usize, tuning: Tuning) -> io::Result<Self> {
        let main = match Ring::main(tuning) {
            Ok(main) => main,
            Err(ring_error) if tuning == Tuning::default() => {
                return Ok(Self::Epoll { epoll: Epoll::new()?, ring_error });
            }
            Err(ring_error) => return Err(ring_error),
        };
        let polled = tuning.io_poll.then(Ring::polled).transpose()?;
        // The kernel counts registered pages against `ulimit -l` once for each ring.
        let limit = lockable_bytes / (1 + usize::from(tuning.io_poll));
        arena.split_huge_page_at(limit);
        let mut len = main.register(arena, limit);
        if let Some(polled) = &polled {
            len = polled.register(arena, len);
        }
        arena.set_registered(len);
        if tuning.zero_copy && len < Arena::MIN_PREFIX_WITH_EVERY_CLASS {
            return Err(io::Error::other("zero-copy sends need more registered buffers; raise `ulimit -l`"));
        }
        Ok(Self::Rings { main, polled })
    }

    /// Submits the queued operations, and wakes the tasks whose operations have completed. If the core is
    /// `idle`, it first sleeps until a completion, a deadline or the next timer.
    pub fn poll(&self, idle: bool, clock: &Clock) {
        let timeout_for = |idle: bool, deadline: Option<_>| {
            let wake_at = deadline.into_iter().chain(clock.next_timer()).min();
            if idle { wake_at.map(|due| due.since(clock.refresh())) } else { Some(Duration::ZERO) }
        };
        match self {
            Self::Rings { main, polled } => {
                // A polled transfer raises no interrupt to end a sleep, so the core stays awake while one is
                // in flight.
                let polled = polled.as_ref().filter(|polled| polled.is_busy());
                polled.inspect(|polled| polled.poll(Some(Duration::ZERO)));
                main.poll(timeout_for(idle && polled.is_none(), main.next_deadline()));
                main.cancel_overdue(clock.refresh());
            }
            Self::Epoll { epoll, .. } => {
                epoll.poll(timeout_for(idle, None));
                clock.refresh();
            }
        }
    }

    /// Waits until every operation whose future was dropped has completed, so that its memory can be freed,
    /// but not past `deadline`. The engine must not be used afterwards.
    pub fn drain(&self, deadline: Instant) {
        if let Self::Rings { main, polled } = self {
            polled.iter().chain([main]).for_each(|ring| ring.drain(deadline));
        }
    }
}

/// The ring or epoll instance that is to carry out one operation.
pub enum Route {
    Ring(Rc<Ring>),
    Epoll(Rc<Epoll>),
}

/// Chooses the polled ring if the operation `is_pollable` and this core has one, and else the core's main
/// engine.
pub fn route(is_pollable: bool) -> Route {
    CURRENT.with_borrow(|engine| match engine.as_deref().expect("a simulation does no real I/O") {
        Engine::Rings { polled: Some(polled), .. } if is_pollable => Route::Ring(polled.clone()),
        Engine::Rings { main, .. } => Route::Ring(main.clone()),
        Engine::Epoll { epoll, .. } => Route::Epoll(epoll.clone()),
    })
}

/// Whether this core has the second ring that [`Tuning::io_poll`] asks for.
pub fn has_polled_ring() -> bool {
    CURRENT.with_borrow(|engine| matches!(engine.as_deref(), Some(Engine::Rings { polled: Some(_), .. })))
}

/// Whether this core does its file I/O on the blocking pool, because it has no ring.
pub fn uses_blocking_pool() -> bool {
    CURRENT.with_borrow(|engine| matches!(engine.as_deref(), Some(Engine::Epoll { .. })))
}

/// The running kernel's major and minor version, such as `(6, 1)`.
pub fn kernel_version() -> (u32, u32) {
    let release = rustix::system::uname().release().to_string_lossy().into_owned();
    let mut numbers =
        release.split(|character: char| !character.is_ascii_digit()).map(|text| text.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}
