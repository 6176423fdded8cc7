//! Accepts connections on one core, and gives each to the core that has the fewest.
//! `SO_REUSEPORT` would spread a few dozen busy connections badly.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rustls::ServerConfig;

use crate::http::{Handler, Server, Stream};
use crate::runtime::mailbox::{self, Mailbox};
use crate::runtime::{Listener, Socket, spawn};

/// A socket, and how to speak TLS on it if its port does.
type Accepted = (Socket, Option<Arc<ServerConfig>>);

/// How many connections it counts as. A handshake or a stalled send may hold 64 KiB.
fn weight((_, tls): &Accepted) -> usize {
    if tls.is_some() { 5 } else { 1 }
}

pub struct Port {
    mailbox: mailbox::Port<Accepted, ()>,
    connections: Arc<[AtomicUsize]>,
}

pub fn ports(cores: usize) -> impl Iterator<Item = Port> {
    const CREDITS: usize = 64;
    let connections: Arc<[_]> = (0..cores).map(|_| AtomicUsize::new(0)).collect();
    mailbox::connect(cores, CREDITS)
        .into_iter()
        .map(move |mailbox| Port { mailbox, connections: connections.clone() })
}

#[derive(Clone)]
pub struct Dealer {
    mailbox: Rc<Mailbox<Accepted, ()>>,
    connections: Arc<[AtomicUsize]>,
}

impl Dealer {
    /// Starts to serve the connections that this core is given.
    pub fn start(port: Port, server: Rc<Server>, handler: Rc<impl Handler + 'static>) -> Self {
        let mailbox = Mailbox::new(port.mailbox);
        let (core, connections) = (mailbox.core(), port.connections.clone());
        mailbox.serve(move |accepted| {
            let (weight, (socket, tls)) = (weight(&accepted), accepted);
            let (server, handler, connections) = (server.clone(), handler.clone(), connections.clone());
            spawn(async move {
                server.serve(Stream::new(socket, tls), &*handler).await;
                connections[core.0].fetch_sub(weight, Relaxed);
            });
            std::future::ready(())
        });
        Self { mailbox, connections: port.connections }
    }

    /// Accepts until the listener is closed. Past `limit` on every core, a connection is closed at once.
    pub fn deal(&self, listener: Rc<Listener>, tls: Option<Arc<ServerConfig>>, limit: usize) {
        let dealer = self.clone();
        spawn(async move {
            while let Some(socket) = listener.accept_patiently().await {
                dealer.give((socket, tls.clone()), limit);
            }
        });
    }

    fn give(&self, accepted: Accepted, limit: usize) {
        let loads = self.mailbox.cores().map(|core| (self.connections[core.0].load(Relaxed), core));
        if let Some((_, core)) = loads.filter(|&(load, _)| load < limit).min_by_key(|&(load, _)| load) {
            self.connections[core.0].fetch_add(weight(&accepted), Relaxed);
            let mailbox = self.mailbox.clone();
            spawn(async move { mailbox.call(core, accepted).await });
        }
    }
}
