//! Listeners and connections, for TCP and Unix sockets. An operation that misses its deadline fails with
//! `TimedOut`, has transferred no bytes, and hands its memory back.

use std::cell::Cell;
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use rustix::event::PollFlags;
use rustix::net::{SendFlags, Shutdown, sockopt};

use super::operations::{self, StableMemory};
use crate::runtime::buffer::SharedBuffer;
use crate::runtime::clock::{self, Instant};

/// How many unsent bytes the kernel buffers for a connection (`TCP_NOTSENT_LOWAT`). It would otherwise keep
/// megabytes for each stalled download, and a thousand of those would use up the host's memory for TCP.
const MAX_UNSENT_BYTES: u32 = 128 << 10;

pub struct Listener {
    fd: Arc<OwnedFd>,
    is_closed: Cell<bool>,
}

impl Listener {
    pub fn new(listener: TcpListener) -> io::Result<Self> {
        // Connections inherit these options from their listener, which saves two system calls for each.
        sockopt::set_tcp_nodelay(&listener, true)?;
        socket2::SockRef::from(&listener).set_tcp_notsent_lowat(MAX_UNSENT_BYTES)?;
        // The kernel lowers the backlog to `net.core.somaxconn`.
        rustix::net::listen(&listener, i32::MAX)?;
        Ok(Self::from_fd(listener.into()))
    }

    /// Wraps a socket that is already listening, and sets no options on it.
    pub fn from_fd(fd: OwnedFd) -> Self {
        Self { fd: Arc::new(fd), is_closed: Cell::new(false) }
    }

    pub async fn accept(&self) -> io::Result<Socket> {
        Ok(Socket(Arc::new(operations::accept(self.fd.clone()).await?)))
    }

    /// Accepts a connection, and tries again after any error. It returns `None` once the listener is closed.
    pub async fn accept_with_retry(&self) -> Option<Socket> {
        // Without a pause, a node that is out of descriptors would spin.
        const PAUSE: Duration = Duration::from_millis(100);
        let mut has_failed = false;
        loop {
            match self.accept().await {
                Ok(socket) => return Some(socket),
                Err(_) if self.is_closed.get() => return None,
                Err(error) if !std::mem::replace(&mut has_failed, true) => {
                    tracing::warn!("cannot accept a connection: {error}")
                }
                Err(_) => {}
            }
            clock::sleep(PAUSE).await;
        }
    }

    /// Refuses new connections, and fails the `accept` that is waiting.
    pub fn close(&self) {
        self.is_closed.set(true);
        let _ = rustix::net::shutdown(&self.fd, Shutdown::Read);
    }
}

/// A connection. It is closed when its last clone is dropped and no operation on it is in flight.
#[derive(Clone)]
pub struct Socket(Arc<OwnedFd>);

impl Socket {
    pub fn peer_address(&self) -> Option<IpAddr> {
        let address = SocketAddr::try_from(rustix::net::getpeername(&self.0).ok()??).ok()?;
        Some(address.ip().to_canonical())
    }

    /// The uid of the peer of a Unix socket, if that is this process's user or root. For any other it returns
    /// `None`.
    pub fn trusted_peer_uid(&self) -> Option<u32> {
        let user = sockopt::socket_peercred(&self.0).ok()?.uid;
        (user.is_root() || user == rustix::process::geteuid()).then(|| user.as_raw())
    }

    /// Receives into `range`. Zero bytes mean that the peer has finished sending.
    pub async fn receive<M: StableMemory>(
        &self,
        memory: M,
        range: Range<usize>,
        deadline: Instant,
    ) -> (io::Result<usize>, M) {
        operations::receive(self.0.clone(), memory, range, deadline).await
    }

    /// Sends some of `range`, and returns how many bytes. With `more`, a partly filled packet waits for the
    /// next send.
    pub async fn send<M: StableMemory>(
        &self,
        memory: M,
        range: Range<usize>,
        more: bool,
        deadline: Instant,
    ) -> (io::Result<usize>, M) {
        let flags = if more { SendFlags::MORE } else { SendFlags::empty() };
        operations::send(self.0.clone(), memory, range, flags, deadline).await
    }

    /// Sends some of `range`, without a copy if the core has [`Tuning::zero_copy`](super::Tuning::zero_copy).
    /// The ring may then keep the buffer after this returns, so [`SharedBuffer::into_buffer`] must not be
    /// called on it.
    pub async fn send_shared(
        &self,
        buffer: &SharedBuffer,
        range: Range<usize>,
        deadline: Instant,
    ) -> io::Result<usize> {
        operations::send_shared(self.0.clone(), buffer.clone(), range, deadline).await
    }

    pub async fn readable(&self, deadline: Instant) -> io::Result<()> {
        operations::ready(self.0.clone(), PollFlags::IN, Some(deadline)).await.map(drop)
    }

    pub async fn writable(&self, deadline: Instant) -> io::Result<()> {
        // A ring's poll also completes when the peer has only shut down its sending side, and from then on it
        // completes at once. The sleep keeps this loop from spinning in that case.
        let ends = PollFlags::OUT | PollFlags::ERR | PollFlags::HUP;
        while !operations::ready(self.0.clone(), PollFlags::OUT, Some(deadline)).await?.intersects(ends) {
            if clock::now() >= deadline {
                return Err(io::ErrorKind::TimedOut.into());
            }
            clock::sleep(Duration::from_millis(20)).await;
        }
        Ok(())
    }

    /// Returns once the peer has finished sending or the connection is broken, even if received bytes are
    /// still unread. A peer that has closed its socket looks like one that has only shut down its sending side.
    pub async fn peer_finished(&self) {
        // If the socket can't be watched, it counts as broken.
        let _ = operations::ready(self.0.clone(), PollFlags::RDHUP, None).await;
    }

    /// Returns once the connection is broken. A peer that has closed its socket breaks it when it is sent
    /// anything.
    pub async fn broken(&self) {
        let is_broken = |events: PollFlags| events.intersects(PollFlags::ERR | PollFlags::HUP);
        while !operations::ready(self.0.clone(), PollFlags::RDHUP, None).await.map_or(true, is_broken) {
            clock::sleep(Duration::from_millis(20)).await;
        }
    }

    pub fn shutdown_write(&self) {
        self.shut_down(Shutdown::Write);
    }

    /// Makes a pending receive return zero bytes, as if the peer had finished sending.
    pub fn shutdown_read(&self) {
        self.shut_down(Shutdown::Read);
    }

    /// Shuts down both directions, which ends every pending operation.
    pub fn shutdown(&self) {
        self.shut_down(Shutdown::Both);
    }

    fn shut_down(&self, how: Shutdown) {
        // This fails only if the peer has already gone.
        let _ = rustix::net::shutdown(&self.0, how);
    }
}
