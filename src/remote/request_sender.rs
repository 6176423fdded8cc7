//! Sends one core's requests to one remote: signs them, keeps to the remote's time-out and bandwidth, and
//! retries.

use std::cell::Cell;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{Either, select};
use http::Method;
use http::header::{CONTENT_LENGTH, EXPECT, HeaderValue, USER_AGENT};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use jiff::Timestamp;
use tokio::sync::{Notify, mpsc};

use super::error::Error;
use super::location::Location;
use super::rate_limit::{Direction, RateLimiter};
use super::request::Request;
use super::response::Response;
use super::signing::{Signer, query_string};
use super::transport::{self, Network, PendingResponse, RequestBody, Transport};
use crate::catalog::{Remote, RemoteWithSecret};
use crate::device::Fault;
use crate::runtime::clock;

/// A body of up to this many bytes is gathered in memory and sent whole. A longer one is streamed.
pub const MAX_BUFFERED_BODY: u64 = 256 << 10;
/// The limit on a response that is read whole. It is more than a listing of 10,000 parts takes.
const MAX_RESPONSE_BYTES: usize = 2 << 20;
const MAX_ATTEMPTS: u32 = 6;
const FIRST_PAUSE: Duration = Duration::from_millis(25);
/// An upload that has to wait longer than this for the remote, or for bandwidth, releases its source's
/// buffers.
const RELEASE_BUFFERS_AFTER: Duration = Duration::from_millis(100);
/// How long to wait for `100 Continue`: the first for a remote that sends it, the second for one that did not
/// send it the last time.
const CONTINUE_TIMEOUTS: (Duration, Duration) = (Duration::from_secs(1), Duration::from_millis(50));
/// Under a bandwidth limit, one second's bytes are sent in this many pieces, so that no transfer falls silent
/// for long.
const PIECES_PER_SECOND: u64 = 32;

/// Supplies the bytes of an upload.
pub trait BodySource {
    /// Returns at least one more byte, or `None` at the end of the body.
    async fn next(&mut self) -> Result<Option<Bytes>, Fault>;

    /// Frees whatever has been read ahead. A later `next` goes on from where the last one ended.
    fn release_buffers(&mut self);
}

/// The part of a client that knows HTTP, but no operation of a service.
pub(super) struct RequestSender {
    pub(super) settings: Rc<RemoteWithSecret>,
    location: Location,
    signer: Signer,
    transport: Transport,
    rate_limiter: RateLimiter,
    /// Whether the remote sent `100 Continue` in time for the last streamed upload.
    sends_continue: Cell<bool>,
}

/// The body of a response, as it arrives.
pub struct Download(Incoming);

impl RequestSender {
    pub(super) fn new(
        settings: Rc<RemoteWithSecret>,
        network: Rc<Network>,
        rate_limiter: RateLimiter,
    ) -> Result<Self, Error> {
        let location = Location::of(&settings.remote).map_err(Error::Unsuitable)?;
        let transport = Transport::new(network, location.is_secure, settings.remote.ca.as_deref())
            .map_err(Error::Unsuitable)?;
        Ok(Self {
            settings,
            location,
            signer: Signer::default(),
            transport,
            rate_limiter,
            sends_continue: Cell::new(true),
        })
    }

    pub fn remote(&self) -> &Remote {
        &self.settings.remote
    }

    fn timeout(&self) -> Duration {
        Duration::from_secs(self.remote().timeout_seconds.into())
    }

    async fn with_timeout<T>(&self, step: impl Future<Output = T>) -> Result<T, Error> {
        let timed_out =
            || Error::NoValidResponse(format!("it did nothing for {} s", self.remote().timeout_seconds));
        clock::timeout(self.timeout(), step).await.ok_or_else(timed_out)
    }

    /// Makes the signed HTTP request.
    fn build(&self, request: &Request, body: RequestBody) -> Result<http::Request<RequestBody>, Error> {
        let now = Timestamp::from_second(clock::wall().seconds()).unwrap_or(Timestamp::UNIX_EPOCH);
        let (Location { is_secure, address, .. }, query) = (&self.location, query_string(request));
        let (scheme, separator) =
            (if *is_secure { "https" } else { "http" }, if query.is_empty() { "" } else { "?" });
        let mut built = http::Request::builder()
            .method(&request.method)
            .uri(format!("{scheme}://{address}{}{separator}{query}", self.location.path_of(&request.path)))
            .header(USER_AGENT, concat!("Penstock/", env!("CARGO_PKG_VERSION")));
        if matches!(request.method, Method::PUT | Method::POST) {
            built = built.header(CONTENT_LENGTH, body.len());
        }
        let headers =
            self.signer.sign(&self.settings, &self.location, request, body.len(), now).0.into_iter();
        let built = headers.fold(built, |built, (name, value)| built.header(name, value)).body(body);
        built.map_err(|error| Error::Unsuitable(format!("HTTP cannot carry the request: {error}")))
    }

    /// Splits a response into its head and its unread body. If the status is not 2xx, reads the body too, and
    /// returns the error.
    async fn read_head(&self, response: http::Response<Incoming>) -> Result<(Response, Download), Error> {
        let (head, body) = response.into_parts();
        let response = Response { status: head.status, headers: head.headers, body: Vec::new() };
        if !head.status.is_success() {
            return Err(self.read_body((response, Download(body))).await?.into_error());
        }
        Ok((response, Download(body)))
    }

    async fn read_body(&self, (mut response, mut download): (Response, Download)) -> Result<Response, Error> {
        while let Some(bytes) = self.next_frame(&mut download).await? {
            if response.body.len() + bytes.len() > MAX_RESPONSE_BYTES {
                return Err(Error::NoValidResponse(format!(
                    "its answer has more than {MAX_RESPONSE_BYTES} bytes"
                )));
            }
            response.body.extend_from_slice(&bytes);
        }
        Ok(response)
    }

    async fn next_frame(&self, Download(body): &mut Download) -> Result<Option<Bytes>, Error> {
        let frame = self.with_timeout(body.frame()).await?.transpose();
        let frame = frame.map_err(|error| transport::connection_error("its answer broke off", &error))?;
        Ok(frame.and_then(|frame| frame.into_data().ok()))
    }

    pub async fn next_bytes(&self, download: &mut Download) -> Result<Bytes, Error> {
        let bytes = self
            .next_frame(download)
            .await?
            .ok_or_else(|| Error::NoValidResponse("its answer is too short".into()))?;
        clock::sleep(self.rate_limiter.reserve(self.remote(), Direction::In, bytes.len())).await;
        Ok(bytes)
    }

    /// Makes one attempt, and returns as soon as the response's head has come.
    pub(super) async fn send_streaming(&self, request: &Request) -> Result<(Response, Download), Error> {
        let pending = self.transport.send(self.build(request, RequestBody::whole(request.body.clone()))?);
        self.read_head(self.with_timeout(pending).await??).await
    }

    /// Makes one attempt, and reads the whole response.
    pub async fn send_once(&self, request: &Request) -> Result<Response, Error> {
        self.read_body(self.send_streaming(request).await?).await
    }

    pub async fn send(&self, request: &Request) -> Result<Response, Error> {
        self.with_retries(async || self.send_once(request).await).await
    }

    /// Repeats `attempt` after retryable errors: up to six attempts with pauses of 0.8 s in all, but only two
    /// if they time out.
    pub async fn with_retries<T>(
        &self,
        mut attempt: impl AsyncFnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (mut attempts, deadline) = (1, clock::now() + 2 * self.timeout());
        loop {
            match attempt().await {
                Err(error) if error.is_retryable() && attempts < MAX_ATTEMPTS && clock::now() < deadline => {}
                outcome => return outcome,
            }
            clock::sleep(FIRST_PAUSE * (1 << (attempts - 1))).await;
            attempts += 1;
        }
    }

    /// Sends `request` with `len` bytes from `source` as its body. Makes one attempt. The future must not be
    /// dropped before it ends, because the source's futures must not be.
    pub(super) async fn upload(
        &self,
        mut request: Request,
        len: u64,
        source: &mut impl BodySource,
    ) -> Result<Response, Error> {
        if len <= MAX_BUFFERED_BODY {
            let mut pieces = Vec::new();
            while let Some(piece) = source.next().await? {
                pieces.push(piece);
            }
            request.body = if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() };
            clock::sleep(self.rate_limiter.reserve(self.remote(), Direction::Out, request.body.len())).await;
            return self.send_once(&request).await;
        }
        let ((feed, body), continued) = (RequestBody::streamed(len), Arc::new(Notify::new()));
        let (mut built, notified) = (self.build(&request, body)?, continued.clone());
        // Ask first. A remote that refuses in the middle of the body closes the connection, and its reason is
        // lost.
        built.headers_mut().insert(EXPECT, HeaderValue::from_static("100-continue"));
        hyper::ext::on_informational(&mut built, move |_| notified.notify_one());
        let mut pending = self.transport.send(built);
        let wait = if self.sends_continue.get() { CONTINUE_TIMEOUTS.0 } else { CONTINUE_TIMEOUTS.1 };
        let early = match clock::timeout(wait, select(pin!(continued.notified()), &mut pending)).await {
            Some(Either::Right((response, _))) => Some(response?),
            notified => {
                self.sends_continue.set(notified.is_some());
                None
            }
        };
        let response = match early {
            Some(response) => response,
            None => self.stream_body(&feed, source, pending).await?,
        };
        source.release_buffers();
        self.read_body(self.read_head(response).await?).await
    }

    /// Passes the source's bytes to the transport, and returns the response, which may come before the body's
    /// end.
    async fn stream_body(
        &self,
        feed: &mpsc::Sender<Bytes>,
        source: &mut impl BodySource,
        mut pending: PendingResponse,
    ) -> Result<http::Response<Incoming>, Error> {
        let max_piece =
            self.remote().bandwidth.map_or(usize::MAX, |rate| (rate / PIECES_PER_SECOND) as usize);
        'body: while let Some(mut bytes) = source.next().await? {
            while !bytes.is_empty() {
                let piece = bytes.split_to(max_piece.min(bytes.len()));
                let pause = self.rate_limiter.reserve(self.remote(), Direction::Out, piece.len());
                if pause > RELEASE_BUFFERS_AFTER {
                    source.release_buffers();
                }
                clock::sleep(pause).await;
                let sending = pin!(feed.send(piece));
                let mut step = select(sending, &mut pending);
                let stepped = match clock::timeout(RELEASE_BUFFERS_AFTER, &mut step).await {
                    Some(stepped) => stepped,
                    None => {
                        source.release_buffers();
                        self.with_timeout(step).await?
                    }
                };
                match stepped {
                    Either::Left((Ok(()), _)) => {}
                    Either::Left((Err(_), _)) => break 'body,
                    Either::Right((response, _)) => return response,
                }
            }
        }
        source.release_buffers();
        self.with_timeout(pending).await?
    }
}
