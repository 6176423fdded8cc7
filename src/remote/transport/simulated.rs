//! A network in memory, for tests. `hyper` speaks HTTP over it as it does over a socket, but in a task of the
//! core, so that a simulation has no thread and replays exactly.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::DuplexStream;

use super::connections::{RequestBody, connection_error};
use crate::remote::error::Error;
use crate::runtime::spawn;

type Connect = dyn Fn(&str) -> Option<DuplexStream>;

thread_local! {
    static CURRENT: RefCell<Option<Weak<Connect>>> = const { RefCell::new(None) };
}

/// The network of all the nodes that are started on this thread, for as long as a clone of it exists.
#[derive(Clone)]
pub struct SimulatedNetwork(Rc<Connect>);

impl SimulatedNetwork {
    /// `connect` opens a connection to a host, or returns `None` if the host can't be reached.
    pub fn install(connect: impl Fn(&str) -> Option<DuplexStream> + 'static) -> Self {
        let network = Self(Rc::new(connect));
        CURRENT.set(Some(Rc::downgrade(&network.0)));
        network
    }

    pub(super) fn current() -> Option<Self> {
        CURRENT.with_borrow(|current| current.as_ref()?.upgrade()).map(Self)
    }

    /// Sends the request on a connection of its own. Dropping the future closes that connection.
    pub(super) async fn send(
        self,
        request: http::Request<RequestBody>,
    ) -> Result<http::Response<Incoming>, Error> {
        let stream = self.0(request.uri().host().unwrap_or_default())
            .ok_or_else(|| Error::Unreachable("cannot connect: the host is down".into()))?;
        let broken = |error| connection_error("the connection broke", &error);
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await.map_err(broken)?;
        spawn(connection.map(drop));
        sender.send_request(request).await.map_err(broken)
    }
}
