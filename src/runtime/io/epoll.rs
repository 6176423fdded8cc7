//! Waits for sockets with epoll, on a host that allows no io_uring.

use std::cell::RefCell;
use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::rc::Rc;
use std::task::{Poll, Waker};
use std::time::Duration;

use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use crate::runtime::clock::{self, Instant};
use crate::runtime::task::yield_now;

/// The limit of one wait. A much longer one would need `epoll_pwait2`, which a seccomp profile may not allow.
const MAX_WAIT: Duration = Duration::from_secs(3600);

pub struct Epoll {
    fd: OwnedFd,
    /// The waiting tasks, by descriptor. Any event on a descriptor wakes all of its tasks, and each then
    /// checks for the event that it wants.
    waiters: RefCell<HashMap<u64, Vec<Waker>>>,
}

impl Epoll {
    pub fn new() -> io::Result<Rc<Self>> {
        Ok(Rc::new(Self { fd: epoll::create(CreateFlags::CLOEXEC)?, waiters: RefCell::default() }))
    }

    /// Waits up to `timeout` for events, or without limit if that is `None`, and wakes the tasks that wait
    /// for them.
    pub fn poll(&self, timeout: Option<Duration>) {
        let limit = timeout.and_then(|timeout| Timespec::try_from(timeout.min(MAX_WAIT)).ok());
        let mut events = [MaybeUninit::uninit(); 256];
        match epoll::wait(&self.fd, &mut events, limit.as_ref()) {
            Ok((events, _)) => {
                let woken =
                    events.iter().filter_map(|event| self.waiters.borrow_mut().remove(&event.data.u64()));
                woken.flatten().for_each(Waker::wake);
            }
            Err(errno) => assert_eq!(errno, Errno::INTR, "epoll_wait"),
        }
    }

    /// Waits until `fd` has one of the `wanted` events or has hung up, and returns its events.
    async fn events(&self, fd: &OwnedFd, wanted: PollFlags) -> io::Result<PollFlags> {
        let key = fd.as_raw_fd() as u64;
        // Closing a descriptor removes it from epoll, and its number is then reused. So only the kernel knows
        // whether this one is registered, and it is added every time.
        let all_edges = EventFlags::IN | EventFlags::OUT | EventFlags::RDHUP | EventFlags::ET;
        match epoll::add(&self.fd, fd, EventData::new_u64(key), all_edges) {
            Ok(()) | Err(Errno::EXIST) => {}
            Err(errno) => return Err(errno.into()),
        }
        poll_fn(|context| {
            let mut polled = [PollFd::new(fd, wanted)];
            if rustix::io::retry_on_intr(|| poll(&mut polled, Some(&Timespec::default())))? > 0 {
                return Poll::Ready(Ok(polled[0].revents()));
            }
            let mut waiters = self.waiters.borrow_mut();
            let wakers = waiters.entry(key).or_default();
            if !wakers.iter().any(|waker| waker.will_wake(context.waker())) {
                wakers.push(context.waker().clone());
            }
            Poll::Pending
        })
        .await
    }

    /// Like [`Self::events`], with a deadline. It always yields first, as an operation on a ring does, so
    /// that the task of a fast peer can't monopolise the core.
    pub async fn ready(
        &self,
        fd: &OwnedFd,
        wanted: PollFlags,
        deadline: Option<Instant>,
    ) -> io::Result<PollFlags> {
        yield_now().await;
        let Some(deadline) = deadline else { return self.events(fd, wanted).await };
        let events = clock::timeout(deadline.since(clock::now()), self.events(fd, wanted)).await;
        events.unwrap_or_else(|| Err(io::ErrorKind::TimedOut.into()))
    }

    /// Repeats the non-blocking `call` until it no longer fails with `EAGAIN`, and waits for the `wanted`
    /// events between attempts.
    pub async fn call_when_ready<T>(
        &self,
        fd: &OwnedFd,
        wanted: PollFlags,
        deadline: Option<Instant>,
        mut call: impl FnMut() -> Result<T, Errno>,
    ) -> io::Result<T> {
        yield_now().await;
        let mut has_ended = false;
        loop {
            match call() {
                // A Unix listener that has been shut down keeps answering `EAGAIN`, so the loop would never
                // end.
                Err(Errno::AGAIN) if has_ended => return Err(io::ErrorKind::NotConnected.into()),
                Err(Errno::AGAIN | Errno::INTR) => {
                    has_ended = self.ready(fd, wanted, deadline).await?.intersects(PollFlags::RDHUP)
                }
                result => return Ok(result?),
            }
        }
    }
}
