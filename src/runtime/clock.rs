//! A core's clocks and timers. A simulation replaces the real time, so that a seed replays exactly.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::ops::Add;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Poll, Waker};
use std::time::{self, Duration, SystemTime};

use futures_util::future::{Either, select};
use serde::{Deserialize, Serialize};

thread_local! {
    static CURRENT: RefCell<Option<Rc<Clock>>> = const { RefCell::new(None) };
}

/// Sets or clears this thread's clock.
pub(super) fn set_current(clock: Option<Rc<Clock>>) {
    CURRENT.set(clock);
}

fn with_clock<T>(action: impl FnOnce(&Clock) -> T) -> T {
    CURRENT.with_borrow(|clock| action(clock.as_ref().expect("this thread runs an executor")))
}

/// A point on this core's monotonic clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(Duration);

impl Instant {
    /// The time from `earlier` to this instant, or zero if `earlier` is later.
    pub fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration)
    }
}

/// A time on the wall clock, in milliseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UnixMillis(pub u64);

impl UnixMillis {
    pub const DAY: u64 = 86_400_000;

    pub fn seconds(self) -> i64 {
        (self.0 / 1000) as i64
    }
}

/// The monotonic time of one core, and the timers that wait on it.
pub(super) struct Clock {
    /// The real time at which `now` was zero. `None` in a simulation.
    origin: Option<time::Instant>,
    now: Cell<Instant>,
    /// In a simulation, the wall clock is `now` plus this offset.
    wall_offset: Cell<Duration>,
    /// In a simulation, how long the host has been suspended. Timers don't count that time.
    suspended: Cell<Duration>,
    /// The sleeping tasks by due time. The id tells apart timers that are due at the same instant.
    timers: RefCell<BTreeMap<(Instant, u64), Waker>>,
    next_timer_id: Cell<u64>,
}

impl Clock {
    pub(super) fn real() -> Self {
        Self {
            origin: Some(time::Instant::now()),
            now: Cell::default(),
            wall_offset: Cell::default(),
            suspended: Cell::default(),
            timers: RefCell::default(),
            next_timer_id: Cell::new(0),
        }
    }

    #[cfg(test)]
    pub(super) fn simulated() -> Self {
        Self { origin: None, ..Self::real() }
    }

    /// Reads the real clock into `now`, and returns that. In a simulation `now` stays as it is.
    pub(super) fn refresh(&self) -> Instant {
        if let Some(origin) = self.origin {
            self.now.set(Instant(origin.elapsed()));
        }
        self.now.get()
    }

    pub(super) fn next_timer(&self) -> Option<Instant> {
        self.timers.borrow().first_key_value().map(|((due, _), _)| *due)
    }

    /// Advances a simulated clock by one iteration of the event loop: by 1 µs, or to the next timer if the
    /// core is `idle`.
    pub(super) fn advance_simulated(&self, idle: bool) {
        let mut next = self.now.get() + Duration::from_micros(1);
        if idle {
            next = next.max(self.next_timer().expect("deadlock: every task waits, and for no timer"));
        }
        self.now.set(next);
    }

    pub(super) fn wake_due(&self) {
        let mut timers = self.timers.borrow_mut();
        while let Some(timer) = timers.first_entry().filter(|timer| timer.key().0 <= self.now.get()) {
            timer.remove().wake();
        }
    }
}

/// The monotonic time at which this core last polled for I/O. It doesn't advance while tasks are running.
#[inline]
pub fn now() -> Instant {
    with_clock(|clock| clock.now.get())
}

/// The wall-clock time, which an administrator or NTP can move in either direction.
pub fn wall() -> UnixMillis {
    let since_1970 = with_clock(|clock| match clock.origin {
        Some(_) => SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        None => clock.now.get().0 + clock.wall_offset.get(),
    });
    UnixMillis(since_1970.as_millis() as u64)
}

/// The time since the host booted. Nobody can set this clock, and unlike [`now`] it keeps running while the
/// host is suspended.
pub fn since_boot() -> Duration {
    with_clock(|clock| match clock.origin {
        Some(_) => {
            rustix::time::clock_gettime(rustix::time::ClockId::Boottime).try_into().unwrap_or_default()
        }
        None => clock.now.get().0 + clock.suspended.get(),
    })
}

/// The CPU time that this thread has used, in user space and in the kernel.
pub fn cpu_time() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

/// Simulates a host that is suspended until `time`: the wall clock and [`since_boot`] advance, but timers
/// don't. If `time` is in the past, this only sets the wall clock back.
#[cfg(test)]
pub fn suspend_until(time: UnixMillis) {
    let elapsed = Duration::from_millis(time.0.saturating_sub(wall().0));
    with_clock(|clock| clock.suspended.update(|suspended| suspended + elapsed));
    jump_wall(time);
}

/// Simulates a machine that stands still for `duration`, as a paused virtual machine does. All clocks advance,
/// and no task runs meanwhile.
#[cfg(test)]
pub fn pause_machine(duration: Duration) {
    with_clock(|clock| clock.now.update(|now| now + duration));
}

/// Sets a simulation's wall clock, as an administrator would. The other clocks don't move.
#[cfg(test)]
pub fn jump_wall(time: UnixMillis) {
    with_clock(|clock| {
        clock.wall_offset.set(Duration::from_millis(time.0).saturating_sub(clock.now.get().0))
    });
}

/// Awaits `work` for at most `limit`. After that it drops `work` and returns `None`, so `work` must be safe
/// to cancel.
pub async fn timeout<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    match select(pin!(work), pin!(sleep(limit))).await {
        Either::Left((outcome, _)) => Some(outcome),
        Either::Right(_) => None,
    }
}

pub async fn sleep(duration: Duration) {
    struct Timer((Instant, u64));

    impl Drop for Timer {
        fn drop(&mut self) {
            with_clock(|clock| clock.timers.borrow_mut().remove(&self.0));
        }
    }

    let id = with_clock(|clock| clock.next_timer_id.replace(clock.next_timer_id.get() + 1));
    let timer = Timer((now() + duration, id));
    poll_fn(|context| {
        if now() >= timer.0.0 {
            return Poll::Ready(());
        }
        with_clock(|clock| clock.timers.borrow_mut().insert(timer.0, context.waker().clone()));
        Poll::Pending
    })
    .await;
}
