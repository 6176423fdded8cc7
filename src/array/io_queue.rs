//! One core's operations on one drive. The queue limits how many are in flight, measures how long they take,
//! and stops waiting for them once the drive is suspended.
//!
//! An operation that has begun always runs to its end, because the kernel can't take it back. If its caller
//! stops waiting, it continues in a task of its own.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use slab::Slab;

use super::activity::{IoClass, Sample, Work};
use super::drive::{Drive, stalled};
use crate::device::Fault;
use crate::runtime::clock::{self, Instant};
use crate::runtime::{AbandonedTransfer, boxed, spawn, uses_blocking_pool};

/// How often a queue that has operations looks at them. Their ages are counted in ticks and not by the clock,
/// so a pause of the whole machine adds only one tick.
const TICK: Duration = Duration::from_millis(100);
/// A suspended drive is still read if no other has the data. Such a read fails after this many ticks.
const MAX_READ_TICKS: u32 = 70;
/// How many operations of each class may be in flight. This bounds the buffers and the kernel threads that a
/// hung drive can hold.
const MAX_IN_FLIGHT: u32 = 256;
/// The same on a core without a ring, where each operation takes a thread of the blocking pool.
const MAX_IN_FLIGHT_WITHOUT_RING: u32 = 32;

#[derive(Default)]
struct ClassState {
    in_flight: u32,
    /// The keys of the operations that wait for one in flight to end.
    waiting: VecDeque<usize>,
    /// When the busy time began that is not in `work` yet.
    busy_since: Instant,
    /// The work since the last tick.
    work: Work,
}

struct Entry {
    class: IoClass,
    /// The tick at which the operation was let through to the drive, or `None` while it waits.
    began: Option<u32>,
    waker: Option<Waker>,
}

#[derive(Default)]
struct State {
    entries: Slab<Entry>,
    /// Indexed by [`IoClass`].
    classes: [ClassState; 3],
    ticks: u32,
    is_ticking: bool,
    /// Whether a read had been in flight for [`MAX_READ_TICKS`] at the last tick.
    has_expired_read: bool,
}

pub(super) struct IoQueue {
    pub drive: Arc<Drive>,
    max_in_flight: u32,
    state: RefCell<State>,
    /// How many reads are in flight that nobody waits for any more.
    abandoned_reads: Cell<u32>,
    /// A moving average of how long reads have taken.
    read_latency: Cell<Duration>,
}

impl State {
    fn begin(&mut self, key: usize) {
        let entry = &mut self.entries[key];
        let class = &mut self.classes[entry.class as usize];
        if class.in_flight == 0 {
            class.busy_since = clock::now();
        }
        class.in_flight += 1;
        entry.began = Some(self.ticks);
        entry.waker.take().into_iter().for_each(Waker::wake);
    }

    /// Removes an operation that has ended, or will never begin, and lets the next one through.
    fn remove(&mut self, key: usize) {
        let entry = self.entries.remove(key);
        let class = &mut self.classes[entry.class as usize];
        if entry.began.is_none() {
            return class.waiting.retain(|&other| other != key);
        }
        class.in_flight -= 1;
        class.work.completed += 1;
        if class.in_flight == 0 {
            class.work.busy += clock::now().since(class.busy_since);
        }
        if let Some(next) = class.waiting.pop_front() {
            self.begin(next);
        }
    }

    fn age(&self, entry: &Entry) -> u32 {
        entry.began.map_or(0, |began| self.ticks.wrapping_sub(began))
    }

    /// Returns what has been measured since the last tick.
    fn tick(&mut self) -> Sample {
        self.ticks = self.ticks.wrapping_add(1);
        let entries = || self.entries.iter().map(|(_, entry)| entry);
        let longest_wait = TICK * entries().map(|entry| self.age(entry)).max().unwrap_or(0);
        self.has_expired_read =
            entries().any(|entry| entry.class == IoClass::Read && self.age(entry) >= MAX_READ_TICKS);
        let [reads, writes, _] = self.classes.each_mut().map(|class| {
            if class.in_flight > 0 {
                class.work.busy += clock::now().since(std::mem::replace(&mut class.busy_since, clock::now()));
            }
            std::mem::take(&mut class.work)
        });
        Sample { work: [reads, writes], longest_wait }
    }
}

impl IoQueue {
    pub fn new(drive: Arc<Drive>) -> Rc<Self> {
        let max_in_flight = if uses_blocking_pool() { MAX_IN_FLIGHT_WITHOUT_RING } else { MAX_IN_FLIGHT };
        let (state, abandoned_reads, read_latency) = Default::default();
        Rc::new(Self { drive, max_in_flight, state, abandoned_reads, read_latency })
    }

    /// How many operations are in flight or waiting.
    pub fn load(&self) -> u32 {
        self.state.borrow().entries.len() as u32
    }

    /// Whether a read that another drive has overtaken is still in flight.
    pub fn has_abandoned_reads(&self) -> bool {
        self.abandoned_reads.get() > 0
    }

    pub fn read_latency(&self) -> Duration {
        self.read_latency.get()
    }

    pub fn record_read_latency(&self, latency: Duration) {
        self.read_latency.update(|average| average - average / 8 + latency / 8);
    }

    /// Runs the operation that `make` returns. The result is [`Fault::Stalled`] if the drive is suspended
    /// first.
    pub fn run<T: 'static, F: Future<Output = Result<T, Fault>> + 'static>(
        self: &Rc<Self>,
        class: IoClass,
        make: impl FnOnce() -> F,
    ) -> Operation<T> {
        let future = Some(boxed(make) as BoxedOperation<T>);
        Operation { queue: self.clone(), key: self.enter(class), class, has_been_polled: false, future }
    }

    fn enter(self: &Rc<Self>, class: IoClass) -> usize {
        let state = &mut *self.state.borrow_mut();
        let key = state.entries.insert(Entry { class, began: None, waker: None });
        if state.classes[class as usize].in_flight < self.max_in_flight {
            state.begin(key);
        } else {
            state.classes[class as usize].waiting.push_back(key);
        }
        if !std::mem::replace(&mut state.is_ticking, true) {
            spawn(self.clone().tick_while_busy());
        }
        key
    }

    async fn tick_while_busy(self: Rc<Self>) {
        while self.state.borrow().is_ticking {
            clock::sleep(TICK).await;
            let state = &mut *self.state.borrow_mut();
            self.drive.activity.add(state.tick());
            if self.drive.activity.is_suspended() {
                state.entries.iter_mut().filter_map(|(_, entry)| entry.waker.take()).for_each(Waker::wake);
            }
            state.is_ticking = !state.entries.is_empty();
        }
    }
}

type BoxedOperation<T> = Pin<Box<dyn Future<Output = Result<T, Fault>>>>;

/// The future of one operation in an [`IoQueue`].
pub(super) struct Operation<T: 'static> {
    queue: Rc<IoQueue>,
    key: usize,
    class: IoClass,
    /// Whether `future` has been polled, so that the kernel may have the operation.
    has_been_polled: bool,
    /// `None` once the operation has ended or been left to a task.
    future: Option<BoxedOperation<T>>,
}

impl<T> Operation<T> {
    /// Whether to stop waiting. A write that the kernel has is counted as late if so.
    fn times_out(&self, state: &State) -> bool {
        let (activity, entry) = (&self.queue.drive.activity, &state.entries[self.key]);
        match (self.class, self.has_been_polled) {
            _ if !activity.is_suspended() => false,
            (IoClass::Read, true) => state.age(entry) >= MAX_READ_TICKS,
            (IoClass::Read, false) => entry.began.is_none() || state.has_expired_read,
            (_, true) => activity.begin_late_write(),
            (_, false) => true,
        }
    }

    /// Drops an operation that has not begun, and leaves any other to a task. With `is_late`, the operation
    /// has been counted as a late write.
    fn abandon(&mut self, is_late: bool) {
        let (queue, key, is_read) = (self.queue.clone(), self.key, self.class == IoClass::Read);
        let Some(future) = self.future.take().filter(|_| self.has_been_polled) else {
            return queue.state.borrow_mut().remove(key);
        };
        queue.abandoned_reads.update(|count| count + u32::from(is_read));
        spawn(async move {
            let _abandoned = AbandonedTransfer::report();
            let _ = future.await;
            queue.state.borrow_mut().remove(key);
            queue.abandoned_reads.update(|count| count - u32::from(is_read));
            if is_late {
                queue.drive.activity.end_late_write();
            }
        });
    }
}

impl<T> Future for Operation<T> {
    type Output = Result<T, Fault>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let (times_out, may_run) = {
            let state = this.queue.state.borrow();
            (this.times_out(&state), state.entries[this.key].began.is_some())
        };
        if times_out {
            this.abandon(this.class != IoClass::Read);
            return Poll::Ready(Err(stalled()));
        } else if may_run {
            this.has_been_polled = true;
            let future = this.future.as_mut().expect("an operation is not polled after its end");
            if let Poll::Ready(result) = future.as_mut().poll(context) {
                this.future = None;
                this.queue.state.borrow_mut().remove(this.key);
                return Poll::Ready(result);
            }
        }
        this.queue.state.borrow_mut().entries[this.key].waker = Some(context.waker().clone());
        Poll::Pending
    }
}

impl<T> Drop for Operation<T> {
    fn drop(&mut self) {
        if self.future.is_some() {
            self.abandon(false);
        }
    }
}
