//! Accepts connections on one core, and gives each to the core that has the fewest.
//! `SO_REUSEPORT` would spread a few dozen busy connections badly.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use rustls::ServerConfig;

use crate::http::{Handler, Server, Stream};
use crate::runtime::mailbox::{self, Mailbox};
use crate::runtime::{Listener, Socket, spawn};

/// How many connections past its limit a core still takes, only to answer that it is busy. Any beyond those
/// are closed without an answer.
const MAX_SURPLUS: usize = 128;

struct Accepted {
    socket: Socket,
    /// The TLS configuration of the port that it came in on, if that port uses TLS.
    tls: Option<Arc<ServerConfig>>,
    /// Whether the core is past its limit, so that the connection only gets a "busy" answer.
    is_surplus: bool,
}

impl Accepted {
    /// How much this connection counts towards the limit. A TLS connection counts as five, since a handshake
    /// or a stalled send may hold 64 KiB.
    fn weight(&self) -> usize {
        if self.tls.is_some() { 5 } else { 1 }
    }
}

/// One core's end of the mailboxes that carry accepted sockets.
pub struct AcceptorEndpoint {
    mailbox: mailbox::Endpoint<Accepted, ()>,
    connections: Arc<[AtomicUsize]>,
}

/// Serves the connections that its core is given. On the first core it also accepts and assigns them.
#[derive(Clone)]
pub struct Acceptor {
    server: Rc<Server>,
    mailbox: Rc<Mailbox<Accepted, ()>>,
    connections: Arc<[AtomicUsize]>,
}

impl Acceptor {
    pub fn endpoints(cores: usize) -> impl Iterator<Item = AcceptorEndpoint> {
        let credits = mailbox::credits_within(32 << 10, cores, 64);
        let connections: Arc<[_]> = (0..cores).map(|_| AtomicUsize::new(0)).collect();
        mailbox::connect(cores, credits)
            .into_iter()
            .map(move |mailbox| AcceptorEndpoint { mailbox, connections: connections.clone() })
    }

    /// Starts to serve the connections that this core is given.
    pub fn start(
        endpoint: AcceptorEndpoint,
        server: Rc<Server>,
        handler: Rc<impl Handler + 'static>,
    ) -> Self {
        let mailbox = Mailbox::new(endpoint.mailbox);
        let acceptor =
            Self { server: server.clone(), mailbox: mailbox.clone(), connections: endpoint.connections };
        let (core, connections) = (mailbox.core(), acceptor.connections.clone());
        mailbox.serve(move |accepted: Accepted| {
            let (weight, Accepted { socket, tls, is_surplus }) = (accepted.weight(), accepted);
            let (server, handler, connections) = (server.clone(), handler.clone(), connections.clone());
            spawn(async move {
                let stream = Stream::new(socket, tls);
                if is_surplus {
                    Box::pin(server.reject_busy(stream, &*handler)).await;
                } else {
                    server.serve(stream, &*handler).await;
                }
                connections[core.0].fetch_sub(weight, Relaxed);
            });
            std::future::ready(())
        });
        acceptor
    }

    /// Accepts connections until the listener is closed. `limit` is the number of connections for each core.
    pub fn accept_from(&self, listener: Rc<Listener>, tls: Option<Arc<ServerConfig>>, limit: usize) {
        let acceptor = self.clone();
        spawn(async move {
            while let Some(socket) = listener.accept_with_retry().await {
                acceptor.assign(socket, tls.clone(), limit);
            }
        });
    }

    fn assign(&self, socket: Socket, tls: Option<Arc<ServerConfig>>, limit: usize) {
        let loads = self.mailbox.cores().map(|core| (self.connections[core.0].load(Relaxed), core));
        if let Some((load, core)) =
            loads.filter(|&(load, _)| load < limit + MAX_SURPLUS).min_by_key(|&(load, _)| load)
        {
            let accepted = Accepted { socket, tls, is_surplus: load >= limit };
            self.connections[core.0].fetch_add(accepted.weight(), Relaxed);
            let mailbox = self.mailbox.clone();
            spawn(async move { mailbox.call(core, accepted).await });
        } else {
            self.server.counters.dropped_connections.update(|count| count + 1);
        }
    }
}
