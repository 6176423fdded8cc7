//! Drives rustls over a socket on the ring. The handshake happens within the first receive.

use std::io::{self, Read, Write};
use std::ops::Range;

use rustls::{ProtocolVersion, ServerConnection};

use crate::runtime::clock::{self, Instant};
use crate::runtime::{Socket, StableMemory};

/// How much is encrypted at a time, which is also the most that a stalled client keeps in memory here.
const MAX_SEND: usize = 64 << 10;
const FULL_RECORD: usize = 16 << 10;
/// The length of a short TLS record that goes before the full ones of a large send.
///
/// rustls copies a full record's plaintext to five bytes past the start of a page. On AMD's Zen, that copy is
/// some 25 times slower if the source is at the start of a page, as it is in our buffers. The short record
/// shifts the source off that boundary.
const LEADING_RECORD: usize = 64;

pub(super) struct Tls {
    session: ServerConnection,
    /// Encrypted records that are being sent, of which the first `sent` bytes have gone.
    outgoing: Vec<u8>,
    sent: usize,
}

impl Tls {
    pub fn new(mut session: ServerConnection) -> Self {
        session.set_buffer_limit(None);
        Self { session, outgoing: Vec::new(), sent: 0 }
    }

    pub fn version(&self) -> Option<&'static str> {
        match self.session.protocol_version()? {
            ProtocolVersion::TLSv1_2 => Some("1.2"),
            ProtocolVersion::TLSv1_3 => Some("1.3"),
            _ => None,
        }
    }

    pub fn has_plaintext(&self) -> bool {
        !self.session.wants_read()
    }

    pub async fn receive<M: StableMemory>(
        &mut self,
        socket: &Socket,
        mut memory: M,
        range: Range<usize>,
        deadline: Instant,
    ) -> (io::Result<usize>, M) {
        loop {
            let flushed = match self.session.reader().read(&mut memory[range.clone()]) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.flush(socket, deadline).await,
                read => return (read, memory),
            };
            if let Err(error) = flushed {
                return (Err(error), memory);
            }
            let received;
            (received, memory) = socket.receive(memory, range.clone(), deadline).await;
            let Ok(len @ 1..) = received else { return (received, memory) };
            match self.decrypt(&mut memory[range.start..range.start + len]) {
                Ok(0) if clock::now() < deadline => {}
                Ok(0) => return (Err(io::ErrorKind::TimedOut.into()), memory),
                Ok(len) => return (Ok(len), memory),
                Err(error) => {
                    // The alert tells the client what went wrong.
                    let _ = self.flush(socket, deadline).await;
                    return (Err(error), memory);
                }
            }
        }
    }

    /// Replaces the TLS records in `bytes` with their plaintext, and returns its length. Plaintext that
    /// doesn't fit stays in the session.
    fn decrypt(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let (mut consumed, mut produced) = (0, 0);
        while consumed < bytes.len() {
            match self.session.read_tls(&mut &bytes[consumed..])? {
                // The client has sent `close_notify`.
                0 => break,
                len => consumed += len,
            }
            self.session.process_new_packets().map_err(io::Error::other)?;
            produced += self.session.reader().read(&mut bytes[produced..consumed]).unwrap_or(0);
        }
        Ok(produced)
    }

    /// Bytes count as sent once they are encrypted, so the last send must be followed by `flush`.
    pub async fn send(
        &mut self,
        socket: &Socket,
        bytes: &[u8],
        more: bool,
        deadline: Instant,
    ) -> io::Result<usize> {
        if !self.outgoing.is_empty() {
            self.flush(socket, deadline).await?;
        }
        let len = bytes.len().min(MAX_SEND);
        let (lead, rest) = bytes[..len].split_at(if len < FULL_RECORD { 0 } else { LEADING_RECORD });
        self.session.writer().write_all(lead)?;
        self.session.writer().write_all(rest)?;
        if more && len == bytes.len() {
            return Ok(len);
        }
        match self.flush(socket, deadline).await {
            Err(error) if error.kind() != io::ErrorKind::TimedOut => Err(error),
            _ => Ok(len),
        }
    }

    pub async fn flush(&mut self, socket: &Socket, deadline: Instant) -> io::Result<()> {
        while self.session.wants_write() {
            self.session.write_tls(&mut self.outgoing)?;
        }
        while self.sent < self.outgoing.len() {
            let sent;
            let rest = self.sent..self.outgoing.len();
            (sent, self.outgoing) =
                socket.send(std::mem::take(&mut self.outgoing), rest, false, deadline).await;
            self.sent += sent?;
        }
        (self.outgoing, self.sent) = (Vec::new(), 0);
        Ok(())
    }

    pub async fn close(&mut self, socket: &Socket, deadline: Instant) {
        self.session.send_close_notify();
        // An error does not matter, since the connection ends either way.
        let _ = self.flush(socket, deadline).await;
    }
}
