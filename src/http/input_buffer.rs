//! The bytes that a connection has received and not yet used.

use std::io;

use super::stream::Stream;
use crate::runtime::clock::Instant;

/// Enough for a head and a small body to come in one receive.
pub(super) const DEFAULT_SIZE: usize = 16 << 10;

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

    /// Puts back bytes that turned out to belong to the next request.
    pub fn put_back(&mut self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.bytes = [bytes, self.pending()].concat();
            (self.start, self.end) = (0, self.bytes.len());
        }
    }

    /// Keeps no more memory than the pending bytes take.
    pub fn shrink(&mut self) {
        self.bytes = self.pending().to_vec();
        (self.start, self.end) = (0, self.bytes.len());
    }

    /// Fails with `UnexpectedEof` when the peer has finished sending.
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
        let spare = self.end..self.bytes.len();
        let received;
        (received, self.bytes) = stream.receive(std::mem::take(&mut self.bytes), spare, deadline).await;
        self.end += nonzero(received?)?;
        Ok(())
    }
}

pub(super) fn nonzero(received: usize) -> io::Result<usize> {
    if received == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(received) }
}
