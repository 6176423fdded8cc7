//! A connection's bytes, in the clear or through TLS.

use std::io;
use std::net::IpAddr;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use rustls::{ServerConfig, ServerConnection};

use super::client_address::Origin;
use super::request_slots::{ClientProgress, Wait};
use super::tls::Tls;
use crate::runtime::clock::{self, Instant};
use crate::runtime::{Buffer, SharedBuffer, Socket, StableMemory};

/// A socket, with TLS if the listener has it. The methods work like those of [`Socket`], and also record how
/// long the client keeps the node waiting.
pub struct Stream {
    socket: Socket,
    tls: Option<Box<Tls>>,
    pub(super) peer: Option<IpAddr>,
    pub(super) progress: Rc<ClientProgress>,
}

impl Stream {
    pub fn new(socket: Socket, tls: Option<Arc<ServerConfig>>) -> Self {
        let session = tls.map(|config| ServerConnection::new(config).expect("the configuration is valid"));
        Self {
            peer: socket.peer_address(),
            progress: ClientProgress::new(socket.clone()),
            socket,
            tls: session.map(|session| Box::new(Tls::new(session))),
        }
    }

    pub(super) fn origin(&self) -> Origin {
        let tls_version = self.tls.as_ref().and_then(|tls| tls.version());
        Origin { address: self.peer, is_secure: self.tls.is_some(), tls_version }
    }

    /// Fails with `ResourceBusy` if the connection has been shed.
    pub(super) async fn receive<M: StableMemory>(
        &mut self,
        memory: M,
        range: Range<usize>,
        deadline: Instant,
    ) -> (io::Result<usize>, M) {
        self.progress.begin_wait(Wait::ToReceive);
        let (received, memory) = match &mut self.tls {
            None => self.socket.receive(memory, range, deadline).await,
            Some(tls) => Box::pin(tls.receive(&self.socket, memory, range, deadline)).await,
        };
        self.progress.end_wait(*received.as_ref().unwrap_or(&0));
        (if self.progress.is_shed() { Err(io::ErrorKind::ResourceBusy.into()) } else { received }, memory)
    }

    pub(super) async fn send<M: StableMemory>(
        &mut self,
        memory: M,
        range: Range<usize>,
        more: bool,
        deadline: Instant,
    ) -> (io::Result<usize>, M) {
        self.progress.begin_wait(Wait::ToSend);
        let (sent, memory) = match &mut self.tls {
            None => self.socket.send(memory, range, more, deadline).await,
            Some(tls) => (Box::pin(tls.send(&self.socket, &memory[range], more, deadline)).await, memory),
        };
        self.progress.end_wait(*sent.as_ref().unwrap_or(&0));
        (sent, memory)
    }

    /// Sends all of `range`, or as much as it can before the deadline. Returns how many bytes were left
    /// unsent.
    pub(super) async fn send_until(
        &mut self,
        buffer: Buffer,
        range: Range<usize>,
        deadline: Instant,
    ) -> io::Result<usize> {
        let (socket, len) = (&self.socket, range.len());
        self.progress.begin_wait(Wait::ToSend);
        let unsent = match &mut self.tls {
            None => {
                let buffer = SharedBuffer::new(buffer);
                send_all_until(range, deadline, async |rest| {
                    socket.send_shared(&buffer, rest, deadline).await
                })
                .await
            }
            Some(tls) => {
                let send = async |rest: Range<usize>| tls.send(socket, &buffer[rest], false, deadline).await;
                Box::pin(send_all_until(range, deadline, send)).await
            }
        };
        self.progress.end_wait(len - unsent.as_ref().unwrap_or(&len));
        unsent
    }

    /// Sends what TLS has buffered. This must follow a response's last send.
    pub(super) async fn flush(&mut self, deadline: Instant) -> io::Result<()> {
        let Some(tls) = &mut self.tls else { return Ok(()) };
        self.progress.begin_wait(Wait::ToSend);
        let flushed = Box::pin(tls.flush(&self.socket, deadline)).await;
        self.progress.end_wait(0);
        flushed
    }

    pub(super) async fn readable(&mut self, deadline: Instant) -> io::Result<()> {
        // Flush first, since the client may be waiting for the rest of the TLS handshake.
        self.flush(deadline).await?;
        if self.tls.as_ref().is_some_and(|tls| tls.has_plaintext()) {
            return Ok(());
        }
        self.socket.readable(deadline).await
    }

    pub(super) async fn writable(&mut self, deadline: Instant) -> io::Result<()> {
        self.flush(deadline).await?;
        self.progress.begin_wait(Wait::ToSend);
        let waited = self.socket.writable(deadline).await;
        self.progress.end_wait(0);
        waited
    }

    /// Closes the sending side. This ends the TLS session, so anything received afterwards is not decrypted.
    pub(super) async fn finish_sending(&mut self, deadline: Instant) {
        if let Some(mut tls) = self.tls.take() {
            Box::pin(tls.close(&self.socket, deadline)).await;
        }
        self.socket.shutdown_write();
    }
}

/// Calls `send` until `rest` is empty or the deadline has passed, and returns how many bytes are left.
async fn send_all_until(
    mut rest: Range<usize>,
    deadline: Instant,
    mut send: impl AsyncFnMut(Range<usize>) -> io::Result<usize>,
) -> io::Result<usize> {
    while !rest.is_empty() && clock::now() < deadline {
        match send(rest.clone()).await {
            Err(error) if error.kind() == io::ErrorKind::TimedOut => break,
            sent => rest.start += sent?,
        }
    }
    Ok(rest.len())
}
