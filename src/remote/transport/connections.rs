//! The connections to remotes, and the thread on which `hyper` runs them. No redirect is followed, and no
//! proxy is used.

use std::error::Error as _;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::{self, Client};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::runtime::{Builder, Handle};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

#[cfg(test)]
use super::simulated::SimulatedNetwork;
use crate::remote::error::Error;
use crate::runtime::spawn_low_priority_thread;

/// Shorter than a remote's default time-out, so that a remote whose packets are dropped counts as
/// unreachable.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// Shorter than the 20 seconds after which AWS closes an idle connection.
const IDLE_CONNECTION_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_BUFFER_BYTES: usize = 128 << 10;
/// This is high because an object's metadata can be thousands of headers.
const MAX_HEADERS: usize = 8192;

/// What carries one core's requests to all remotes.
pub enum Network {
    Sockets(TransportThread),
    #[cfg(test)]
    Simulated(SimulatedNetwork),
}

impl Network {
    pub fn start() -> io::Result<Self> {
        #[cfg(test)]
        if let Some(network) = SimulatedNetwork::current() {
            return Ok(Self::Simulated(network));
        }
        TransportThread::start().map(Self::Sockets)
    }
}

/// A low-priority thread with a Tokio runtime. It runs on the CPU of the core that starts it, until this is
/// dropped.
pub struct TransportThread {
    handle: Handle,
    _running: oneshot::Sender<()>,
}

impl TransportThread {
    fn start() -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().max_blocking_threads(4).build()?;
        let (handle, (running, stopped)) = (runtime.handle().clone(), oneshot::channel());
        spawn_low_priority_thread(std::thread::Builder::new().name("remotes".into()), move || {
            let _ = runtime.block_on(stopped);
        })?;
        Ok(Self { handle, _running: running })
    }
}

/// Parses the PEM text that was given with `--ca`.
pub fn parse_ca_certificates(pem: &str) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    // Remove every byte-order mark: files that were joined may each have had one.
    for certificate in CertificateDer::pem_slice_iter(pem.replace('\u{feff}', "").as_bytes()) {
        let certificate = certificate.map_err(|_| "--ca holds a certificate that is cut short or altered")?;
        roots
            .add(certificate)
            .map_err(|error| format!("--ca holds a certificate that can't be used: {error}"))?;
    }
    if roots.is_empty() { Err("--ca holds no PEM certificate".into()) } else { Ok(roots) }
}

/// One core's connection pool for one remote.
pub struct Transport {
    network: Rc<Network>,
    shared: Arc<Shared>,
}

struct Shared {
    is_secure: bool,
    custom_roots: Option<RootCertStore>,
    /// Made on the transport thread at the first request, because making it reads the host's certificate
    /// files.
    client: OnceLock<Client<HttpsConnector<HttpConnector>, RequestBody>>,
}

impl Shared {
    fn make_client(&self) -> Client<HttpsConnector<HttpConnector>, RequestBody> {
        let roots = self.custom_roots.clone().unwrap_or_else(|| {
            let mut roots = RootCertStore::empty();
            if self.is_secure {
                roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            }
            roots
        });
        let tls = ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .expect("the provider has TLS 1.2 and 1.3")
            .with_root_certificates(roots)
            .with_no_client_auth();
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_CONNECTION_TIMEOUT)
            .http1_max_buf_size(MAX_BUFFER_BYTES)
            .http1_max_headers(MAX_HEADERS)
            .build(
                HttpsConnectorBuilder::new()
                    .with_tls_config(tls)
                    .https_or_http()
                    .enable_http1()
                    .wrap_connector(tcp),
            )
    }
}

impl Transport {
    pub fn new(network: Rc<Network>, is_secure: bool, ca: Option<&str>) -> Result<Self, String> {
        let custom_roots = ca.map(parse_ca_certificates).transpose()?;
        let shared = Arc::new(Shared { is_secure, custom_roots, client: OnceLock::new() });
        Ok(Self { network, shared })
    }

    pub fn send(&self, request: http::Request<RequestBody>) -> PendingResponse {
        let shared = self.shared.clone();
        match &*self.network {
            Network::Sockets(thread) => PendingResponse::Spawned(thread.handle.spawn(async move {
                shared.client.get_or_init(|| shared.make_client()).request(request).await
            })),
            #[cfg(test)]
            Network::Simulated(network) => {
                PendingResponse::Simulated(Box::pin(network.clone().send(request)))
            }
        }
    }
}

/// A future for the head of the response. Dropping it aborts the request.
pub enum PendingResponse {
    Spawned(JoinHandle<Result<http::Response<Incoming>, legacy::Error>>),
    #[cfg(test)]
    Simulated(futures_util::future::LocalBoxFuture<'static, Result<http::Response<Incoming>, Error>>),
}

impl Future for PendingResponse {
    type Output = Result<http::Response<Incoming>, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let outcome = match &mut *self {
            Self::Spawned(task) => ready!(Pin::new(task).poll(context)),
            #[cfg(test)]
            Self::Simulated(response) => return response.as_mut().poll(context),
        };
        Poll::Ready(match outcome {
            Ok(Ok(response)) => Ok(response),
            Ok(Err(error)) if error.is_connect() => {
                Err(Error::Unreachable(connection_error("cannot connect", &error).to_string()))
            }
            Ok(Err(error)) => Err(connection_error("the connection broke", error.source().unwrap_or(&error))),
            Err(error) => Err(connection_error("the request was lost", &error)),
        })
    }
}

impl Drop for PendingResponse {
    fn drop(&mut self) {
        match self {
            Self::Spawned(task) => task.abort(),
            #[cfg(test)]
            Self::Simulated(_) => {}
        }
    }
}

/// Makes an error of `what` and the innermost cause of `error`, which says the most.
pub fn connection_error(what: &str, mut error: &dyn std::error::Error) -> Error {
    while let Some(cause) = error.source() {
        error = cause;
    }
    Error::NoValidResponse(format!("{what}: {error}"))
}

/// A request's body: either whole, or streamed through a channel. If the channel's sender is dropped early,
/// the connection is broken off, so that no remote takes the short body for a complete one.
pub struct RequestBody {
    first: Bytes,
    rest: Option<mpsc::Receiver<Bytes>>,
    left: u64,
}

impl RequestBody {
    pub fn whole(bytes: Bytes) -> Self {
        Self { left: bytes.len() as u64, first: bytes, rest: None }
    }

    pub fn streamed(len: u64) -> (mpsc::Sender<Bytes>, Self) {
        let (sender, rest) = mpsc::channel(1);
        (sender, Self { first: Bytes::new(), rest: Some(rest), left: len })
    }

    pub fn len(&self) -> u64 {
        self.left
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.left == 0 {
            return Poll::Ready(None);
        }
        let piece = match &mut self.rest {
            Some(rest) => ready!(rest.poll_recv(context)).ok_or(io::ErrorKind::UnexpectedEof)?,
            None => std::mem::take(&mut self.first),
        };
        self.left = self.left.saturating_sub(piece.len() as u64);
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.left == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.left)
    }
}
