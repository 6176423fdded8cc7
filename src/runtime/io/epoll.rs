//! Waits for sockets on a host that allows no ring.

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

/// A longer wait would need `epoll_pwait2`, which a seccomp profile may not know.
const MAX_WAIT: Duration = Duration::from_secs(3600);

pub struct Epoll {
    fd: OwnedFd,
    /// By descriptor. Each is woken by any event, and looks for itself.
    waiters: RefCell<HashMap<u64, Vec<Waker>>>,
}

impl Epoll {
    pub fn new() -> io::Result<Rc<Self>> {
        Ok(Rc::new(Self { fd: epoll::create(CreateFlags::CLOEXEC)?, waiters: RefCell::default() }))
    }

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

    /// Gives the events that `fd` has, once it has any of those `wanted` or has hung up.
    async fn events(&self, fd: &OwnedFd, wanted: PollFlags) -> io::Result<PollFlags> {
        let key = fd.as_raw_fd() as u64;
        // Closing a descriptor takes it off the list, so only the kernel knows whether this one is on it.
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

    /// Like a ring's operation, it lets the core turn, so that a fast peer can't keep it to itself.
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

    /// Makes a call that doesn't block until it has something to do.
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
                // A local listener that has been shut down goes on saying this.
                Err(Errno::AGAIN) if has_ended => return Err(io::ErrorKind::NotConnected.into()),
                Err(Errno::AGAIN | Errno::INTR) => {
                    has_ended = self.ready(fd, wanted, deadline).await?.intersects(PollFlags::RDHUP)
                }
                result => return Ok(result?),
            }
        }
    }
}
