//! The life of a connection: one request after another, then a close that loses no response.

use std::cell::Cell;
use std::io;
use std::time::Duration;

use ipnet::IpNet;

use super::exchange::STALLED_UNIT;
use super::input::{self, Input};
use super::request::{Framing, LARGEST_HEAD};
use super::{Exchange, Refusal, Request, Response, Stream, date};
use crate::runtime::{Permit, Semaphore, Signal, clock};

/// A connection that has been quiet for this long gives up its memory.
const DOZE_AFTER: Duration = Duration::from_secs(1);
/// How long a client may go on sending a body that was refused, and how long it may pause.
const LINGER: Duration = Duration::from_secs(30);
const LINGER_PAUSE: Duration = Duration::from_secs(2);
/// How many heads beyond the usual size one core holds at once.
const LARGE_HEADS: usize = 32;
/// Past this many bytes of long responses that wait for their clients, a core closes the next.
const STALLED_RESPONSE_BYTES: usize = 16 << 20;

pub trait Handler {
    /// Must call [`Exchange::respond`].
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>);

    fn refuse(&self, refusal: Refusal) -> Response;
}

/// What the connections of one core share.
pub struct Server {
    pub(super) idle_timeout: Duration,
    pub(super) proxies: Vec<IpNet>,
    pub(super) date: date::Cached,
    pub(super) stalled_responses: Semaphore,
    large_heads: Semaphore,
    stopping: Cell<bool>,
    in_progress: Cell<usize>,
    finished: Signal,
}

#[derive(Default)]
struct Connection {
    input: Input,
    output: Vec<u8>,
    request: Request,
    large_head: Option<Permit>,
}

impl Server {
    pub fn new(idle_timeout: Duration, proxies: Vec<IpNet>) -> Self {
        Self {
            proxies,
            idle_timeout,
            date: date::Cached::default(),
            stalled_responses: Semaphore::new(STALLED_RESPONSE_BYTES / STALLED_UNIT),
            large_heads: Semaphore::new(LARGE_HEADS),
            stopping: Cell::new(false),
            in_progress: Cell::new(0),
            finished: Signal::default(),
        }
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.get()
    }

    /// Closes each connection after its next response, and waits up to `limit` for those in progress.
    pub async fn stop(&self, limit: Duration) {
        self.stopping.set(true);
        self.finished.until_within(limit, || self.in_progress.get() == 0).await;
    }

    pub async fn serve(&self, mut stream: Stream, handler: &impl Handler) {
        let mut connection = Connection::default();
        while self.await_request(&mut stream, &mut connection).await.is_ok() {
            let Some(framing) = self.read_head(&mut stream, &mut connection).await.transpose() else {
                return;
            };
            let Connection { input, output, request, .. } = &mut connection;
            self.in_progress.update(|count| count + 1);
            let mut exchange = Exchange::new(
                self,
                &mut stream,
                input,
                output,
                framing.ok().map(|framing| (&*request, framing)),
            );
            match framing {
                Ok(_) => handler.handle(request, &mut exchange).await,
                Err(refusal) => exchange.respond(handler.refuse(refusal), None),
            }
            let goes_on = exchange.finish().await;
            self.in_progress.update(|count| count - 1);
            self.finished.notify();
            if !goes_on {
                drop(connection);
                return linger(&mut stream, LINGER.min(self.idle_timeout)).await;
            }
            if connection.large_head.take().is_some() {
                connection.request = Request::default();
            }
        }
        stream.finish_sending(clock::now() + LINGER_PAUSE).await;
    }

    /// Waits for a request's first byte.
    async fn await_request(&self, stream: &mut Stream, connection: &mut Connection) -> io::Result<()> {
        let deadline = clock::now() + self.idle_timeout;
        while connection.input.pending().is_empty() {
            if !connection.input.has_memory() {
                stream.readable(deadline).await?;
            }
            match connection.input.receive(stream, deadline.min(clock::now() + DOZE_AFTER)).await {
                Err(error) if error.kind() == io::ErrorKind::TimedOut && clock::now() < deadline => {
                    *connection = Connection::default()
                }
                received => received?,
            }
        }
        Ok(())
    }

    /// Gives `None` if the client has gone.
    async fn read_head(
        &self,
        stream: &mut Stream,
        connection: &mut Connection,
    ) -> Result<Option<Framing>, Refusal> {
        let Connection { input, request, large_head, .. } = connection;
        let deadline = clock::now() + self.idle_timeout;
        let mut searched = 0;
        loop {
            // Empty lines may come before a request. Dropped here, they can't pass for a head's end.
            while input.pending().starts_with(b"\r\n") {
                input.consume(2);
                searched = 0;
            }
            if input.pending().starts_with(b"\n") {
                return Err(Refusal::Malformed("a line ends without CR"));
            }
            let bytes = &input.pending()[..input.pending().len().min(LARGEST_HEAD)];
            // Parsing anew after every piece would take quadratic time for a head that trickles in.
            if (searched == 0 || has_empty_line(&bytes[searched..]))
                && let Some(len) = request.parse(bytes)?
            {
                input.consume(len);
                return request.framing().map(Some);
            }
            if bytes.len() == LARGEST_HEAD {
                return Err(Refusal::HeadTooLarge);
            }
            if bytes.len() >= input::USUAL_SIZE && large_head.is_none() {
                *large_head = Some(self.large_heads.try_acquire().ok_or(Refusal::Busy)?);
            }
            searched = bytes.len().saturating_sub(2);
            match input.receive(stream, deadline).await {
                Ok(()) if clock::now() < deadline => {}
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

/// Closing a socket with unread bytes resets it, and the client may lose the response that says why.
async fn linger(stream: &mut Stream, limit: Duration) {
    stream.finish_sending(clock::now() + LINGER_PAUSE).await;
    let end = clock::now() + limit;
    let mut input = Input::default();
    while clock::now() < end && input.receive(stream, clock::now() + LINGER_PAUSE).await.is_ok() {
        input.consume(input.pending().len());
    }
}
