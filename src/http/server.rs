//! Runs one core's connections: one request after another, and then a close that loses no response.

use std::cell::Cell;
use std::io;
use std::time::Duration;

use ipnet::IpNet;

use super::admission::Admission;
use super::exchange::Exchange;
use super::exchange_context::{Counters, ExchangeContext, Limits};
use super::input_buffer::{self, InputBuffer};
use super::request::{COPIES_OF_HEAD, Framing, MAX_HEAD_BYTES, Refusal, Request, memory_for_head};
use super::request_slots::{MemoryUse, Phase, RequestSlot};
use super::stream::Stream;
use crate::runtime::clock::{self, Instant};
use crate::runtime::{Signal, boxed};

/// A connection that has been idle for this long gives up its buffers and its slot.
const RELEASE_BUFFERS_AFTER: Duration = Duration::from_secs(1);
/// Before a connection is closed: how long its client may go on sending a body that was refused, and how long
/// it may pause.
const LINGER: Duration = Duration::from_secs(30);
const LINGER_PAUSE: Duration = Duration::from_secs(2);
/// How long a stop waits for the requests that it has cut off to end.
const CUT_OFF_GRACE: Duration = Duration::from_secs(1);
/// A request's slot covers a head of this size, whatever is in it.
const SMALL_HEAD_BYTES: usize = 1536;
/// A head that outgrows the input buffer waits for the memory of this size, which has room for the most
/// metadata that an object can have. A still larger head gets more only if that is free.
const LARGE_HEAD_BYTES: usize = 48 << 10;

/// Gives requests their meaning. Each method must queue a response, and end with [`Exchange::complete`].
pub trait Handler {
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>);

    /// Responds to a request that the server has refused.
    async fn refuse(&self, refusal: Refusal, exchange: &mut Exchange<'_>);
}

/// The HTTP server of one core. The caller accepts connections, and passes each to [`Server::serve`].
pub struct Server {
    pub counters: Counters,
    context: ExchangeContext,
    /// Set by `close`. No request begins after that.
    closed: Cell<bool>,
    connections: Cell<usize>,
    in_progress: Cell<usize>,
    /// Notified whenever a request ends.
    finished: Signal,
}

/// A connection's buffers and slot. Replacing this with the default frees them all.
#[derive(Default)]
struct Connection<'a> {
    input: InputBuffer,
    output: Vec<u8>,
    request: Request,
    slot: Option<RequestSlot<'a>>,
}

impl Server {
    /// `proxies` are the networks that may speak for a client.
    pub fn new(idle_timeout: Duration, proxies: Vec<IpNet>, limits: Limits) -> Self {
        Self {
            context: ExchangeContext::new(idle_timeout, proxies, limits),
            counters: Counters::default(),
            closed: Cell::new(false),
            connections: Cell::new(0),
            in_progress: Cell::new(0),
            finished: Signal::default(),
        }
    }

    pub fn connections(&self) -> usize {
        self.connections.get()
    }

    /// How many stalled clients have been shed since the start.
    pub fn shed_clients(&self) -> u64 {
        self.context.slots.shed_count.get()
    }

    pub fn requests_in_progress(&self) -> usize {
        self.in_progress.get()
    }

    /// Frees memory for a transfer, by ending the request whose client has been stalled longest. Returns
    /// false if no request that may hold such memory is stalled.
    pub async fn shed_stalled_transfer(&self) -> bool {
        self.context.slots.shed_slowest(|phase| phase == Phase::Request).await
    }

    /// Makes each connection close after its next response.
    pub fn begin_stopping(&self) {
        self.context.is_stopping.set(true);
    }

    /// Waits for the requests in progress, and cuts off those that outlast `deadline`. No request begins
    /// after this has returned.
    pub async fn close(&self, deadline: Instant) {
        let is_idle = || self.in_progress.get() == 0;
        self.finished.wait_until_timeout(deadline.since(clock::now()), is_idle).await;
        self.closed.set(true);
        if !is_idle() {
            tracing::warn!("{} request(s) are cut off; see --stop-timeout", self.in_progress.get());
            self.context.slots.shed_all().await;
            self.finished.wait_until_timeout(CUT_OFF_GRACE, is_idle).await;
        }
    }

    /// Serves the connection's requests until it closes.
    pub async fn serve(&self, mut stream: Stream, handler: &impl Handler) {
        self.connections.update(|count| count + 1);
        self.serve_requests(&mut stream, handler).await;
        self.connections.update(|count| count - 1);
    }

    async fn serve_requests(&self, stream: &mut Stream, handler: &impl Handler) {
        let mut connection = Connection::default();
        while self.await_request(stream, &mut connection).await.is_ok() {
            stream.progress.enter(Phase::Head);
            let head = match connection.slot {
                Some(_) => self.read_head(stream, &mut connection).await,
                None => Err(Refusal::Busy),
            };
            let Some(framing) = head.transpose().filter(|_| !self.closed.get()) else { return };
            let Connection { input, output, request, .. } = &mut connection;
            self.in_progress.update(|count| count + 1);
            stream.progress.enter(Phase::Request);
            let mut exchange = Exchange::new(
                &self.context,
                &self.counters,
                stream,
                input,
                output,
                framing.ok().map(|framing| (&*request, framing)),
            );
            match framing {
                Ok(_) => boxed(|| handler.handle(request, &mut exchange)).await,
                Err(refusal) => boxed(|| handler.refuse(refusal, &mut exchange)).await,
            }
            let keeps_alive = exchange.finish().await;
            stream.progress.enter(Phase::Idle);
            self.in_progress.update(|count| count - 1);
            self.finished.notify();
            if !keeps_alive {
                drop(connection);
                return linger(stream, LINGER.min(self.context.idle_timeout)).await;
            }
            if self.context.slots.are_scarce() && connection.input.pending().is_empty() {
                connection = Connection::default();
            } else if stream.progress.reserved(MemoryUse::Head) > 0 {
                connection.request = Request::default();
                connection.input.shrink();
            }
            stream.progress.release_memory();
        }
        drop(connection);
        stream.finish_sending(clock::now() + LINGER_PAUSE).await;
    }

    /// For a connection over the limit: if its client sends anything soon, responds with `Refusal::Busy`.
    /// Then closes the connection.
    pub async fn reject_busy(&self, mut stream: Stream, handler: &impl Handler) {
        let (mut input, mut output) = (InputBuffer::default(), Vec::new());
        if input.receive(&mut stream, clock::now() + LINGER_PAUSE).await.is_ok() {
            let mut exchange =
                Exchange::new(&self.context, &self.counters, &mut stream, &mut input, &mut output, None);
            handler.refuse(Refusal::Busy, &mut exchange).await;
            linger(&mut stream, LINGER_PAUSE).await;
        }
    }

    /// Waits for a request's first byte, and takes a slot for it. If none could be had, this still succeeds,
    /// with `connection.slot` empty.
    async fn await_request<'a>(
        &'a self,
        stream: &mut Stream,
        connection: &mut Connection<'a>,
    ) -> io::Result<()> {
        let deadline = clock::now() + self.context.idle_timeout;
        while connection.input.pending().is_empty() {
            if connection.slot.is_none() {
                stream.readable(deadline).await?;
                connection.slot = self.context.slots.take(&stream.progress).await;
                // A TLS handshake can stall too.
                stream.progress.enter(Phase::Head);
            }
            match connection.input.receive(stream, deadline.min(clock::now() + RELEASE_BUFFERS_AFTER)).await {
                Err(error) if error.kind() == io::ErrorKind::TimedOut && clock::now() < deadline => {
                    *connection = Connection::default()
                }
                received => received?,
            }
        }
        Ok(())
    }

    fn admission(&self, stream: &Stream) -> Admission<'_> {
        Admission { context: &self.context, client: stream.progress.clone() }
    }

    /// Reserves the memory for a `request` that has been parsed from a large `head`.
    async fn admit_head(&self, stream: &Stream, request: &mut Request, head: &[u8]) -> Result<(), Refusal> {
        let (admission, memory) = (self.admission(stream), memory_for_head(head));
        if admission.try_reserve_for(MemoryUse::Head, memory).is_err() {
            // The parsed head may be many times larger than its text, so it isn't kept during the wait.
            *request = Request::default();
            admission.reserve_for(MemoryUse::Head, memory).await.map_err(|_| Refusal::Busy)?;
            request.parse(head)?;
        }
        Ok(())
    }

    /// Receives and parses a request head. Returns `None` if the client has gone.
    async fn read_head(
        &self,
        stream: &mut Stream,
        connection: &mut Connection<'_>,
    ) -> Result<Option<Framing>, Refusal> {
        let Connection { input, request, .. } = connection;
        let mut deadline = clock::now() + self.context.idle_timeout;
        let mut searched = 0;
        loop {
            // Empty lines may come before a request. Drop them here, so that they can't pass for the end of a
            // head.
            while input.pending().starts_with(b"\r\n") {
                input.consume(2);
                searched = 0;
            }
            if input.pending().starts_with(b"\n") {
                return Err(Refusal::Malformed("a line ends without CR"));
            }
            let bytes = &input.pending()[..input.pending().len().min(MAX_HEAD_BYTES)];
            // Parse again only once an empty line has come. Parsing after every receive would take quadratic
            // time for a head that trickles in.
            if (searched == 0 || has_empty_line(&bytes[searched..]))
                && let Some(len) = request.parse(bytes)?
            {
                if len > SMALL_HEAD_BYTES {
                    Box::pin(self.admit_head(stream, request, &bytes[..len])).await?;
                }
                input.consume(len);
                return request.framing().map(Some);
            }
            if bytes.len() == MAX_HEAD_BYTES {
                return Err(Refusal::HeadTooLarge);
            }
            if bytes.len() >= input_buffer::DEFAULT_SIZE {
                let memory = COPIES_OF_HEAD * bytes.len().max(LARGE_HEAD_BYTES);
                let admission = self.admission(stream);
                let began = clock::now();
                Box::pin(admission.reserve_for(MemoryUse::Head, memory)).await.map_err(|_| Refusal::Busy)?;
                // That wait was not the client's doing.
                deadline = deadline + clock::now().since(began);
            }
            searched = bytes.len().saturating_sub(2);
            match input.receive(stream, deadline).await {
                Ok(()) if clock::now() < deadline => {}
                Err(error) if error.kind() == io::ErrorKind::ResourceBusy => return Err(Refusal::Busy),
                Err(error) if error.kind() != io::ErrorKind::TimedOut => return Ok(None),
                _ if input.pending().is_empty() => return Ok(None),
                _ => return Err(Refusal::TimedOut),
            }
        }
    }
}

fn has_empty_line(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'\n', bytes).any(|at| matches!(bytes[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]))
}

/// Ends sending, and discards what the client still sends, for up to `limit`. Closing a socket that has
/// unread bytes resets the connection, and the client might then lose the response.
async fn linger(stream: &mut Stream, limit: Duration) {
    stream.finish_sending(clock::now() + LINGER_PAUSE).await;
    let end = clock::now() + limit;
    // The connection has no slot any more, so it takes a buffer only while there is something to read.
    while clock::now() < end
        && stream.readable(clock::now() + LINGER_PAUSE).await.is_ok()
        && InputBuffer::default().receive(stream, clock::now() + LINGER_PAUSE).await.is_ok()
    {}
}
