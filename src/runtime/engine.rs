//! What a core waits on: its rings, or epoll where the host allows no ring.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use super::Arena;
use super::clock::Clock;
use super::epoll::Epoll;
use super::executor::with_core;
use super::ring::Ring;

/// Ways to spend CPU time on latency. A core that can't have one that it is given doesn't start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning {
    /// Asks drives for completions, on a second ring, instead of waiting for their interrupts.
    pub io_poll: bool,
    /// A kernel thread takes the first ring's submissions.
    pub sq_poll: bool,
    /// Of that thread, which otherwise runs anywhere.
    pub sq_cpu: Option<usize>,
    pub zero_copy: bool,
    /// For how many microseconds an idle core polls the network cards' queues.
    pub busy_poll: Option<u32>,
}

pub(super) enum Engine {
    Rings { main: Rc<Ring>, polled: Option<Rc<Ring>> },
    Epoll { epoll: Rc<Epoll>, refusal: io::Error },
}

impl Engine {
    pub(super) fn new(arena: &Arena, lockable_bytes: usize, tuning: Tuning) -> io::Result<Self> {
        let main = match Ring::main(tuning) {
            Ok(main) => main,
            Err(refusal) if tuning == Tuning::default() => {
                return Ok(Self::Epoll { epoll: Epoll::new()?, refusal });
            }
            Err(refusal) => return Err(refusal),
        };
        let polled = tuning.io_poll.then(Ring::polled).transpose()?;
        // The kernel counts the same pages once for each ring.
        let limit = lockable_bytes / (1 + usize::from(tuning.io_poll));
        arena.end_a_huge_page_at(limit);
        let mut len = main.register(arena, limit);
        if let Some(polled) = &polled {
            len = polled.register(arena, len);
        }
        arena.set_registered(len);
        if tuning.zero_copy && len < Arena::EVERY_CLASS {
            return Err(io::Error::other("zero-copy sends need more registered buffers; raise `ulimit -l`"));
        }
        Ok(Self::Rings { main, polled })
    }

    /// Submits what is queued and delivers completions, first waiting for one if `idle`.
    pub(super) fn turn(&self, idle: bool, clock: &Clock) {
        let patience = |idle: bool, deadline: Option<_>| {
            let wake_at = deadline.into_iter().chain(clock.next_timer()).min();
            if idle { wake_at.map(|due| due.since(clock.refresh())) } else { Some(Duration::ZERO) }
        };
        match self {
            Self::Rings { main, polled } => {
                // No interrupt would end a sleep, so the core stays awake while a polled transfer is out.
                let polled = polled.as_ref().filter(|polled| polled.is_busy());
                polled.inspect(|polled| polled.turn(Some(Duration::ZERO)));
                main.turn(patience(idle && polled.is_none(), main.next_deadline()));
                main.cancel_overdue(clock.refresh());
            }
            Self::Epoll { epoll, .. } => {
                epoll.turn(patience(idle, None));
                clock.refresh();
            }
        }
    }

    /// Waits until the kernel has let go of every abandoned operation.
    pub(super) fn drain(&self) {
        if let Self::Rings { main, polled } = self {
            polled.iter().chain([main]).for_each(|ring| ring.drain());
        }
    }
}

/// What carries an operation out.
pub(super) enum Route {
    Ring(Rc<Ring>),
    Epoll(Rc<Epoll>),
}

pub(super) fn route(is_pollable: bool) -> Route {
    with_core(|core| match core.engine.as_ref().expect("a simulation does no real I/O") {
        Engine::Rings { polled: Some(polled), .. } if is_pollable => Route::Ring(polled.clone()),
        Engine::Rings { main, .. } => Route::Ring(main.clone()),
        Engine::Epoll { epoll, .. } => Route::Epoll(epoll.clone()),
    })
}

/// Whether this core has a ring for polling.
pub fn has_polled_ring() -> bool {
    with_core(|core| matches!(core.engine, Some(Engine::Rings { polled: Some(_), .. })))
}

/// The first two numbers of the kernel's release.
pub fn kernel_version() -> (u32, u32) {
    let release = rustix::system::uname().release().to_string_lossy().into_owned();
    let mut numbers =
        release.split(|letter: char| !letter.is_ascii_digit()).map(|text| text.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}
