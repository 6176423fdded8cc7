//! The bytes that a connection has received and not yet used.

use std::io;

use super::stream::Stream;
use crate::runtime::clock::Instant;

/// Enough for a request head and a small body to come in one receive.
pub(super) const DEFAULT_SIZE: usize = 16 << 10;

/// A buffer whose unused bytes are `bytes[start..end]`. It allocates nothing until its first receive.
#[derive(Default)]
pub(super) struct InputBuffer {
    bytes: Vec<u8>,
    start: usize,
    end: usize,
}

impl InputBuffer {
    pub fn pending(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }

    pub fn consume(&mut self, len: usize) {
        self.start += len;
    }

    /// Puts back bytes that were received with a chunked body, but belong to the next request.
    pub fn put_back(&mut self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.bytes = [bytes, self.pending()].concat();
            (self.start, self.end) = (0, self.bytes.len());
        }
    }

    /// Frees all memory but what the pending bytes need.
    pub fn shrink(&mut self) {
        self.bytes = self.pending().to_vec();
        (self.start, self.end) = (0, self.bytes.len());
    }

    /// Receives at least one more byte, and grows if it is full. Fails with `UnexpectedEof` when the peer has
    /// finished sending.
    pub async fn receive(&mut self, stream: &mut Stream, deadline: Instant) -> io::Result<()> {
        if self.start > 0 {
            self.bytes.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end == 0 && self.bytes.len() != DEFAULT_SIZE {
            self.bytes = vec![0; DEFAULT_SIZE];
        } else if self.end == self.bytes.len() {
            self.bytes.resize(DEFAULT_SIZE.max(self.end * 2), 0);
        }
        // The limit keeps a buffer that has grown for one head from filling up with the requests after it.
        let spare = self.end..self.bytes.len().min(self.end + DEFAULT_SIZE);
        let received;
        (received, self.bytes) = stream.receive(std::mem::take(&mut self.bytes), spare, deadline).await;
        self.end += nonzero(received?)?;
        Ok(())
    }
}

/// Turns a receive of zero bytes, which means that the peer has finished sending, into an error.
pub(super) fn nonzero(received: usize) -> io::Result<usize> {
    if received == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(received) }
}
