//! Binds the ports that a node listens on.

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use rustls::ServerConfig;

use crate::admin::Endpoints;
use crate::http::Certificate;
use crate::node::error::{Context, Error};
use crate::runtime::Listener;

const DEFAULT_ADMIN_LISTEN: &str = "127.0.0.1:9001";

/// The addresses to listen on, each as `HOST:PORT`.
pub struct ListenSettings {
    pub listen: String,
    /// `"off"` means no admin port, and `None` means the default address.
    pub admin_listen: Option<String>,
    pub tls: Option<TlsSettings>,
}

pub struct TlsSettings {
    pub chain: PathBuf,
    pub key: PathBuf,
    /// The address for S3 over TLS, if any.
    pub listen: Option<String>,
    /// Whether the admin port uses TLS.
    pub covers_admin: bool,
}

/// A TCP port that is listening.
pub struct BoundPort {
    pub listener: Listener,
    pub tls: Option<Arc<ServerConfig>>,
    pub address: SocketAddr,
}

/// The node's TCP ports: S3 over HTTP, S3 over TLS, and the admin port.
pub struct Listeners {
    pub plain: BoundPort,
    pub secure: Option<BoundPort>,
    pub admin: Option<BoundPort>,
}

impl ListenSettings {
    pub fn certificate(&self) -> Result<Option<Arc<Certificate>>, Error> {
        let certificate = self.tls.as_ref().map(|tls| Certificate::load(tls.chain.clone(), tls.key.clone()));
        certificate.transpose().context("cannot serve TLS")
    }

    pub fn open(&self, certificate: Option<Arc<Certificate>>) -> Result<Listeners, Error> {
        let (tls, config) = (self.tls.as_ref(), certificate.map(Certificate::into_config));
        let plain = BoundPort::open(&self.listen, "--listen", None)?;
        let secure = tls.and_then(|tls| tls.listen.as_ref());
        let secure =
            secure.map(|address| BoundPort::open(address, "--tls-listen", config.clone())).transpose()?;
        let config = config.filter(|_| tls.is_some_and(|tls| tls.covers_admin));
        let admin = match self.admin_listen.as_deref() {
            Some("off") if config.is_some() => return Err(Error("--admin-tls needs an admin port".into())),
            Some("off") => None,
            // The operator didn't ask for this port, so it isn't an error if another node on the machine has
            // it.
            None if config.is_none() => BoundPort::open(DEFAULT_ADMIN_LISTEN, "--admin-listen", None)
                .inspect_err(|error| tracing::warn!("no admin port: {error}"))
                .ok(),
            given => Some(BoundPort::open(given.unwrap_or(DEFAULT_ADMIN_LISTEN), "--admin-listen", config)?),
        };
        if let Some(port) =
            admin.as_ref().filter(|port| port.tls.is_none() && !port.address.ip().is_loopback())
        {
            tracing::warn!(
                "the console's login at {} crosses the network in the clear; see --admin-tls",
                port.url()
            );
        }
        Ok(Listeners { plain, secure, admin })
    }
}

impl Listeners {
    pub fn endpoints(&self) -> Endpoints {
        let (tls, admin) =
            (self.secure.as_ref().map(BoundPort::url), self.admin.as_ref().map(BoundPort::url));
        Endpoints { s3: self.plain.url(), tls, admin }
    }
}

impl BoundPort {
    fn open(address: &str, flag: &str, tls: Option<Arc<ServerConfig>>) -> Result<Self, Error> {
        let (listener, address) = listen(address, flag)?;
        Ok(Self { listener, tls, address })
    }

    fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }
}

fn listen(address: &str, flag: &str) -> Result<(Listener, SocketAddr), Error> {
    // After a node is killed, its port stays in use until the kernel has torn down its ring.
    const BIND_TIMEOUT: Duration = Duration::from_secs(1);
    let began = Instant::now();
    let bind = || loop {
        match TcpListener::bind(address) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && began.elapsed() < BIND_TIMEOUT => {
                thread::sleep(Duration::from_millis(5))
            }
            bound => {
                let listener = bound?;
                let address = listener.local_addr()?;
                return Ok::<_, io::Error>((Listener::new(listener)?, address));
            }
        }
    };
    bind().map_err(|error| {
        Error(format!("cannot listen on {address}: {error}; give another HOST:PORT with {flag}"))
    })
}
