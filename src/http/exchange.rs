//! Receives one request's body, and sends its response.

use std::io;
use std::ops::Range;
use std::time::Duration;

use http::StatusCode;

use super::admission::Admission;
use super::chunked::{self, Decoder, Trailer};
use super::client_address::Origin;
use super::exchange_context::{Counters, ExchangeContext, STALLED_UNIT};
use super::input_buffer::{self, InputBuffer, nonzero};
use super::request::{Framing, Request};
use super::request_slots::{MemoryUse, Phase};
use super::response::Response;
use super::stream::Stream;
use crate::runtime::Buffer;
use crate::runtime::clock::{self, Instant};

const CONTINUE: &[u8] = b"HTTP/1.1 100 Continue\r\n\r\n";
/// If the handler leaves at most this much of a body unread, the rest is skipped and the connection is kept.
const MAX_SKIPPED_BODY: u64 = 256 << 10;
/// A streamed body of at most this size is copied, so that it leaves in one send with the response's head.
const MAX_COPIED_BODY: usize = 16 << 10;
/// How long a client may take over a long response before that counts against the limit on stalled responses.
const LONG_RESPONSE_GRACE: Duration = Duration::from_secs(1);

/// Why a request's body could not be received. The messages are for the client.
#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("The body stopped arriving.")]
    TimedOut,
    #[error("The connection ended before the body did.")]
    Incomplete,
    #[error("The node is overloaded, and this body was the slowest in coming.")]
    Shed,
    #[error(transparent)]
    Malformed(#[from] chunked::Malformed),
}

/// The state of the body after a call of [`Exchange::receive`].
#[derive(Clone, Copy, PartialEq)]
pub enum Received {
    More,
    Ended,
    /// Nothing came before the caller's own deadline. The caller may try again.
    DeadlinePassed,
}

/// How a request went, for the metrics and the audit log. The byte counts are of the bodies alone.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub status: u16,
    pub received_bytes: u64,
    pub sent_bytes: u64,
    /// The time from the end of the request's head to the end of the response.
    pub duration: Duration,
    /// The time from the last read of the request to the head of the response. A slow client adds nothing to
    /// it.
    pub latency: Duration,
    /// Whether all of the response was sent.
    pub is_complete: bool,
}

/// How much of the request's body is left to receive.
enum Body {
    Remaining(u64),
    Chunked(Decoder),
    /// The body's end is unknown, so no other request can follow on this connection.
    Broken,
}

/// A handler's access to its connection for one request: it receives the body and sends the response.
pub struct Exchange<'a> {
    context: &'a ExchangeContext,
    counters: &'a Counters,
    stream: &'a mut Stream,
    input: &'a mut InputBuffer,
    /// Bytes of the response that are queued but not sent yet.
    output: &'a mut Vec<u8>,
    body: Body,
    declared_len: Option<u64>,
    /// Whether the client expects `100 Continue`, and has not been sent it yet.
    owes_continue: bool,
    keep_alive: bool,
    is_head: bool,
    is_http_10: bool,
    /// How many bytes of the response's body are still to be sent. It is `None` before the head is queued,
    /// and after the queued bytes could not be sent.
    unsent_body: Option<u64>,
    began: Instant,
    last_received: Instant,
    outcome: Outcome,
}

impl<'a> Exchange<'a> {
    /// Without a `request`, the exchange can only be used to send a refusal.
    pub(super) fn new(
        context: &'a ExchangeContext,
        counters: &'a Counters,
        stream: &'a mut Stream,
        input: &'a mut InputBuffer,
        output: &'a mut Vec<u8>,
        request: Option<(&Request, Framing)>,
    ) -> Self {
        let has = |property: fn(&Request) -> bool| request.is_some_and(|(request, _)| property(request));
        let (body, declared_len) = match request {
            Some((_, Framing::Length(len))) => (Body::Remaining(len), Some(len)),
            Some((_, Framing::Chunked)) => (Body::Chunked(Decoder::new(Trailer::Lines)), None),
            None => (Body::Broken, None),
        };
        Self {
            context,
            counters,
            stream,
            input,
            output,
            body,
            declared_len,
            owes_continue: has(Request::expects_continue),
            keep_alive: has(Request::wants_keep_alive),
            is_head: has(|request| request.method() == "HEAD"),
            is_http_10: has(|request| request.is_http_10),
            unsent_body: None,
            began: clock::now(),
            last_received: clock::now(),
            outcome: Outcome::default(),
        }
    }

    pub fn idle_timeout(&self) -> Duration {
        self.context.idle_timeout
    }

    pub fn admission(&self) -> Admission<'a> {
        Admission { context: self.context, client: self.stream.progress.clone() }
    }

    /// Frees the buffers that the request doesn't need while it waits for its turn.
    pub fn shrink_buffers(&mut self) {
        self.input.shrink();
        self.output.shrink_to_fit();
    }

    pub fn is_stopping(&self) -> bool {
        self.context.is_stopping.get()
    }

    /// The address of the connection's other end, which may be a proxy. See `origin` for the client's.
    pub fn peer(&self) -> Option<std::net::IpAddr> {
        self.stream.peer
    }

    /// Where the request comes from, according to the trusted proxies if it came through any.
    pub fn origin(&self, request: &Request) -> Origin {
        self.stream.origin().resolve_proxies(&self.context.proxies, request)
    }

    /// The body's declared length, or `None` if the body is chunked.
    pub fn body_len(&self) -> Option<u64> {
        self.declared_len
    }

    /// How many bytes of the body are left, or `u64::MAX` if that is unknown.
    fn unread(&self) -> u64 {
        match &self.body {
            Body::Remaining(len) => *len,
            Body::Chunked(decoder) if decoder.is_done() => 0,
            Body::Chunked(_) | Body::Broken => u64::MAX,
        }
    }

    fn deadline(&self) -> Instant {
        clock::now() + self.context.idle_timeout
    }

    /// Appends more of the body to `buffer`, which must not be full. The first call sends `100 Continue` if
    /// the client expects that.
    ///
    /// With an `early_deadline`, this waits no longer than that. Without one, it fails after the idle
    /// time-out.
    pub async fn receive(
        &mut self,
        buffer: Buffer,
        early_deadline: Option<Instant>,
    ) -> Result<(Buffer, Received), BodyError> {
        let received = self.try_receive(buffer, early_deadline).await;
        self.last_received = clock::now();
        if received.is_err() {
            self.body = Body::Broken;
        }
        received
    }

    async fn try_receive(
        &mut self,
        mut buffer: Buffer,
        early_deadline: Option<Instant>,
    ) -> Result<(Buffer, Received), BodyError> {
        if self.unread() == 0 {
            return Ok((buffer, Received::Ended));
        }
        if std::mem::take(&mut self.owes_continue) {
            self.output.extend_from_slice(CONTINUE);
            self.send_output(false).await.map_err(|_| BodyError::Incomplete)?;
        }
        let start = buffer.len();
        let wanted = self.unread().min(buffer.spare_capacity() as u64) as usize;
        let deadline = early_deadline.unwrap_or_else(|| self.deadline());
        let mut received = Ok(0);
        // A receive costs more than a copy. So when only a few bytes are wanted, receive a full input buffer,
        // and copy them from there.
        if self.input.pending().is_empty() && wanted < input_buffer::DEFAULT_SIZE {
            received = self.input.receive(self.stream, deadline).await.map(|()| 0);
        }
        if !self.input.pending().is_empty() {
            let len = wanted.min(self.input.pending().len());
            buffer.extend_from_slice(&self.input.pending()[..len]);
            self.input.consume(len);
        } else if received.is_ok() {
            buffer.set_len(start + wanted);
            (received, buffer) = self.stream.receive(buffer, start..start + wanted, deadline).await;
            received = received.and_then(nonzero);
            buffer.set_len(start + received.as_ref().unwrap_or(&0));
        }
        match received.map_err(|error| error.kind()) {
            Ok(_) => self.decode_framing(&mut buffer, start)?,
            Err(io::ErrorKind::TimedOut) if early_deadline.is_some() => {
                return Ok((buffer, Received::DeadlinePassed));
            }
            Err(io::ErrorKind::TimedOut) => return Err(BodyError::TimedOut),
            Err(io::ErrorKind::ResourceBusy) => return Err(BodyError::Shed),
            Err(_) => return Err(BodyError::Incomplete),
        }
        let len = (buffer.len() - start) as u64;
        self.outcome.received_bytes += len;
        self.counters.received_bytes.update(|total| total + len);
        Ok((buffer, if self.unread() == 0 { Received::Ended } else { Received::More }))
    }

    /// Accounts for the bytes of `buffer` from `start` on, and removes their chunked framing if they have
    /// any.
    fn decode_framing(&mut self, buffer: &mut Buffer, start: usize) -> Result<(), BodyError> {
        match &mut self.body {
            Body::Remaining(len) => *len -= (buffer.len() - start) as u64,
            Body::Chunked(decoder) => {
                let decoded = decoder.decode(&mut buffer[start..], |_| Ok::<_, BodyError>(()))?;
                self.input.put_back(&buffer[start + decoded.consumed..]);
                buffer.set_len(start + decoded.data);
            }
            Body::Broken => return Err(BodyError::Incomplete),
        }
        Ok(())
    }

    fn count_sent(&mut self, len: u64) {
        self.outcome.sent_bytes += len;
        self.counters.sent_bytes.update(|total| total + len);
    }

    /// Queues the response. If `streamed` is set, the body has that many bytes, and the caller passes them to
    /// `send`. Otherwise the body is the one in `response`. The response to a HEAD gets the same
    /// `Content-Length`, but no body.
    pub fn respond(&mut self, response: Response, streamed: Option<u64>) {
        self.queue_head(&response, Some(streamed.unwrap_or(response.body.len() as u64)));
        if !self.is_head {
            self.output.extend_from_slice(&response.body);
            self.count_sent(response.body.len() as u64);
        }
        if self.stream.progress.reserved(MemoryUse::Documents) > 0 {
            // Of all that the request has built, only the response is left. If that is larger than expected and
            // can't be reserved, `send_output` limits it.
            let _ = self.admission().try_reserve(self.output.len());
        }
        self.unsent_body = Some(streamed.filter(|_| !self.is_head).unwrap_or(0));
    }

    /// Queues the head of a response whose length is not known yet. Follow it with `send_chunk` and
    /// `queue_last_chunk`.
    pub fn respond_chunked(&mut self, response: Response) {
        // HTTP/1.0 has no chunks, so closing the connection must mark the end of the body.
        self.keep_alive &= !self.is_http_10;
        self.queue_head(&response, None);
        self.unsent_body = Some(u64::MAX);
    }

    /// Sends `bytes` at once. They must not be empty, since an empty chunk ends the body.
    pub async fn send_chunk(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.queue_chunk(bytes);
        self.send_output(false).await?;
        self.stream.flush(self.deadline()).await
    }

    /// Queues `last` and the end of the body, which `complete` then sends. `last` must not be empty, or the
    /// body would end twice.
    pub fn queue_last_chunk(&mut self, last: &[u8]) {
        self.queue_chunk(last);
        self.queue_chunk(&[]);
        self.unsent_body = Some(0);
    }

    fn queue_chunk(&mut self, bytes: &[u8]) {
        self.count_sent(bytes.len() as u64);
        match self.is_http_10 {
            true => self.output.extend_from_slice(bytes),
            false => {
                self.output.extend([format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat())
            }
        }
    }

    fn queue_head(&mut self, Response { status, headers, .. }: &Response, len: Option<u64>) {
        self.outcome.status = status.as_u16();
        self.outcome.latency = clock::now().since(self.last_received);
        if self.unread() == 0 && status.is_success() && std::mem::take(&mut self.owes_continue) {
            // Some clients stall on their next request if they never get `100 Continue`, even for an empty
            // body.
            self.output.extend_from_slice(CONTINUE);
        }
        // A client that never got `100 Continue` may or may not send its body, so the connection can't be
        // reused.
        self.keep_alive &=
            !self.owes_continue && self.unread() <= MAX_SKIPPED_BODY && !self.context.is_stopping.get();

        let mut put = |parts: &[&[u8]]| parts.iter().for_each(|part| self.output.extend_from_slice(part));
        put(&[
            b"HTTP/1.1 ",
            status.as_str().as_bytes(),
            b" ",
            status.canonical_reason().unwrap_or_default().as_bytes(),
            b"\r\n",
            headers,
        ]);
        match len {
            _ if matches!(*status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) => {}
            Some(len) => put(&[b"Content-Length: ", itoa::Buffer::new().format(len).as_bytes(), b"\r\n"]),
            None if self.is_http_10 => {}
            None => put(&[b"Transfer-Encoding: chunked\r\n"]),
        }
        match (self.keep_alive, self.is_http_10) {
            (false, _) => put(&[b"Connection: close\r\n"]),
            (true, true) => put(&[b"Connection: keep-alive\r\n"]),
            (true, false) => {}
        }
        put(&[b"Server: Penstock\r\nDate: "]);
        self.context.date.write(clock::wall().seconds(), self.output);
        self.output.extend_from_slice(b"\r\n\r\n");
    }

    /// Sends more of a streamed body, and returns how many bytes were still unsent when `timeout` ran out.
    ///
    /// If any were, the caller must free its buffers and wait with `writable`. A connection in this call is
    /// not shed when memory for transfers runs short, so nothing else would free them.
    pub async fn send(
        &mut self,
        buffer: Buffer,
        range: Range<usize>,
        timeout: Duration,
    ) -> io::Result<usize> {
        let unsent_body = self.unsent_body.expect("the head comes first");
        assert!(range.len() as u64 <= unsent_body);
        if unsent_body == range.len() as u64 && range.len() <= MAX_COPIED_BODY {
            self.output.extend_from_slice(&buffer[range]);
            self.count_sent(unsent_body);
            self.unsent_body = Some(0);
            return Ok(0);
        }
        self.send_output(true).await?;
        self.stream.progress.enter(Phase::Sending);
        let unsent = self.stream.send_until(buffer, range.clone(), clock::now() + timeout).await;
        self.stream.progress.enter(Phase::Request);
        let unsent = unsent?;
        let sent = (range.len() - unsent) as u64;
        self.count_sent(sent);
        self.unsent_body = Some(unsent_body - sent);
        Ok(unsent)
    }

    /// Waits until the client accepts bytes again. The caller must have freed the buffers of its transfer.
    pub async fn writable(&mut self) -> io::Result<()> {
        self.shrink_buffers();
        self.stream.progress.enter(Phase::WaitingForClient);
        let waited = self.stream.writable(self.deadline()).await;
        self.stream.progress.enter(Phase::Request);
        waited
    }

    /// Sends the queued bytes. `more` tells the socket that more will follow at once.
    async fn send_output(&mut self, more: bool) -> io::Result<()> {
        let (mut done, len) = (0, self.output.len());
        // After a grace period, a long response stays in memory for a slow client only if it has a reservation,
        // or gets permits for its size.
        let needs_permits = len > STALLED_UNIT && len > self.admission().reserved();
        let mut early_deadline = needs_permits.then(|| clock::now() + LONG_RESPONSE_GRACE);
        let mut _permits = Vec::new();
        while done < len {
            if early_deadline.take_if(|early_deadline| clock::now() >= *early_deadline).is_some() {
                let permits = (0..len / STALLED_UNIT)
                    .map(|_| self.context.stalled_responses.try_acquire())
                    .collect::<Option<_>>();
                _permits =
                    permits.ok_or(io::ErrorKind::OutOfMemory).inspect_err(|_| self.unsent_body = None)?;
            }
            let deadline = early_deadline.unwrap_or_else(|| self.deadline());
            let sent;
            (sent, *self.output) =
                self.stream.send(std::mem::take(self.output), done..len, more, deadline).await;
            match sent {
                Err(error) if error.kind() == io::ErrorKind::TimedOut && early_deadline.is_some() => {
                    early_deadline = Some(clock::now())
                }
                sent => done += sent.inspect_err(|_| self.unsent_body = None)?,
            }
        }
        self.output.clear();
        self.output.shrink_to(2 * MAX_COPIED_BODY);
        Ok(())
    }

    /// Sends the rest of the queued response, and reports how the request went. Every handler must end with
    /// this.
    pub async fn complete(&mut self) -> Outcome {
        self.outcome.is_complete = self.unsent_body.is_some()
            && self.send_output(false).await.is_ok()
            && self.stream.flush(self.deadline()).await.is_ok()
            && self.unsent_body == Some(0);
        Outcome { duration: clock::now().since(self.began), ..self.outcome }
    }

    /// Skips the rest of the body, and returns whether the connection can carry another request.
    pub(super) async fn finish(self) -> bool {
        if !self.outcome.is_complete || !self.keep_alive || self.stream.progress.is_shed() {
            return false;
        }
        let deadline = self.deadline();
        let mut unread = self.unread() as usize;
        while unread > 0 {
            if self.input.pending().is_empty() && self.input.receive(self.stream, deadline).await.is_err() {
                return false;
            }
            let skipped = unread.min(self.input.pending().len());
            self.input.consume(skipped);
            unread -= skipped;
        }
        true
    }
}
