//! TCP through the ring. An operation that misses its deadline fails with
//! `TimedOut`, having moved no bytes, and hands its memory back.

use std::io;
use std::net::TcpListener;
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use rustix::net::{Shutdown, sockopt};

use super::clock::{self, Instant};
use super::ring::{self, Memory};

pub struct Listener(Arc<OwnedFd>);

impl Listener {
    pub fn new(listener: TcpListener) -> io::Result<Self> {
        // Connections inherit it, which saves a system call on each.
        sockopt::set_tcp_nodelay(&listener, true)?;
        // The kernel lowers the backlog to `net.core.somaxconn`.
        rustix::net::listen(&listener, i32::MAX)?;
        Ok(Self(Arc::new(listener.into())))
    }

    pub async fn accept(&self) -> io::Result<Socket> {
        Ok(Socket(Arc::new(ring::accept(self.0.clone()).await?)))
    }

    /// Refuses new connections, and fails the `accept` that is waiting.
    pub fn close(&self) {
        let _ = rustix::net::shutdown(&self.0, Shutdown::Read);
    }
}

pub struct Socket(Arc<OwnedFd>);

impl Socket {
    /// Receives into `range`. Zero bytes mean that the peer has finished sending.
    pub async fn receive<M: Memory>(
        &self,
        memory: M,
        range: Range<usize>,
        deadline: Instant,
    ) -> (io::Result<usize>, M) {
        ring::receive(self.0.clone(), memory, range, deadline).await
    }

    /// Sends some of `range`. With `more`, a partial packet waits for the next send.
    pub async fn send<M: Memory>(
        &self,
        memory: M,
        range: Range<usize>,
        more: bool,
        deadline: Instant,
    ) -> (io::Result<usize>, M) {
        let flags = if more { libc::MSG_MORE } else { 0 };
        ring::send(self.0.clone(), memory, range, flags, deadline).await
    }

    pub async fn readable(&self, deadline: Instant) -> io::Result<()> {
        ring::readable(self.0.clone(), Some(deadline)).await.map(drop)
    }

    pub async fn writable(&self, deadline: Instant) -> io::Result<()> {
        // A ring's poll also ends when the peer has only finished sending, and then it ends at once.
        while ring::writable(self.0.clone(), deadline).await?
            & (libc::POLLOUT | libc::POLLERR | libc::POLLHUP) as usize
            == 0
        {
            if clock::now() >= deadline {
                return Err(io::ErrorKind::TimedOut.into());
            }
            clock::sleep(Duration::from_millis(20)).await;
        }
        Ok(())
    }

    pub fn finish_sending(&self) {
        // Fails only if the peer has gone already.
        let _ = rustix::net::shutdown(&self.0, Shutdown::Write);
    }
}
