//! Runs one task for each connection, over edge-triggered epoll.
//!
//! There are no wakers: an event names its task. Every task is also polled once a second, to let it
//! notice a deadline, so a task must tolerate being woken for nothing.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io;
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use rustix::buffer::spare_capacity;
use rustix::event::Timespec;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};

const TICK: Duration = Duration::from_secs(1);

thread_local! {
    static EPOLL: OwnedFd = epoll::create(CreateFlags::CLOEXEC).expect("a descriptor is available");
    static CURRENT: Cell<usize> = const { Cell::new(0) };
    static YIELDED: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

/// Makes the socket's events wake the calling task.
pub(super) fn watch(socket: &TcpStream) -> io::Result<()> {
    let (task, events) = (EventData::new_u64(CURRENT.get() as u64), EventFlags::IN | EventFlags::OUT);
    Ok(EPOLL.with(|fd| epoll::add(fd, socket, task, events | EventFlags::ET))?)
}

/// Waits until the task is next woken.
pub(super) async fn event() {
    let mut waited = false;
    poll_fn(|_| if std::mem::replace(&mut waited, true) { Poll::Ready(()) } else { Poll::Pending }).await;
}

/// Lets the other tasks run, so that a large body doesn't add to their latency.
pub(super) async fn yield_now() {
    YIELDED.with_borrow_mut(|yielded| yielded.push(CURRENT.get()));
    event().await;
}

pub fn block_on<T>(task: impl Future<Output = T>) -> T {
    run_all([task]).pop().expect("one task has one result")
}

/// Returns the results in the order in which the tasks ended.
pub fn run_all<T>(tasks: impl IntoIterator<Item = impl Future<Output = T>>) -> Vec<T> {
    let mut tasks: Vec<_> = tasks.into_iter().map(|task| Some(Box::pin(task))).collect();
    let mut results = Vec::new();
    let mut events = Vec::with_capacity(256);
    let mut woken: Vec<usize> = (0..tasks.len()).collect();
    let mut ticked = Instant::now();
    loop {
        for index in woken.drain(..) {
            let Some(Some(task)) = tasks.get_mut(index) else { continue };
            CURRENT.set(index);
            if let Poll::Ready(result) = task.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
                results.push(result);
                tasks[index] = None;
            }
        }
        if results.len() == tasks.len() {
            return results;
        }
        YIELDED.with_borrow_mut(|yielded| woken.append(yielded));
        let timeout =
            Timespec { tv_sec: if woken.is_empty() { TICK.as_secs() as i64 } else { 0 }, tv_nsec: 0 };
        // Only a signal can fail it, and the tasks look for that themselves.
        let _ = EPOLL.with(|fd| epoll::wait(fd, spare_capacity(&mut events), Some(&timeout)));
        woken.extend(events.drain(..).map(|event| event.data.u64() as usize));
        if ticked.elapsed() >= TICK {
            ticked = Instant::now();
            woken.extend(0..tasks.len());
        }
        woken.sort_unstable();
        woken.dedup();
    }
}
