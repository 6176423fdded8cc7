//! Accepts connections on one core, and gives each to the core that has the fewest.
//! `SO_REUSEPORT` would spread a few dozen busy connections badly.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::http::{Handler, Server};
use crate::runtime::mailbox::{self, Mailbox};
use crate::runtime::{Listener, Socket, clock, spawn};

/// Without a pause, a node that is out of descriptors would spin.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);

pub struct Port {
    mailbox: mailbox::Port<Socket, ()>,
    connections: Arc<[AtomicUsize]>,
}

pub fn ports(cores: usize) -> impl Iterator<Item = Port> {
    const CREDITS: usize = 64;
    let connections: Arc<[_]> = (0..cores).map(|_| AtomicUsize::new(0)).collect();
    mailbox::connect(cores, CREDITS)
        .into_iter()
        .map(move |mailbox| Port { mailbox, connections: connections.clone() })
}

pub struct Dealer {
    mailbox: Rc<Mailbox<Socket, ()>>,
    connections: Arc<[AtomicUsize]>,
}

impl Dealer {
    /// Starts to serve the connections that this core is given.
    pub fn start(port: Port, server: Rc<Server>, handler: Rc<impl Handler + 'static>) -> Self {
        let mailbox = Mailbox::new(port.mailbox);
        let (core, connections) = (mailbox.core(), port.connections.clone());
        mailbox.serve(move |socket| {
            let (server, handler, connections) = (server.clone(), handler.clone(), connections.clone());
            spawn(async move {
                server.serve(socket, &*handler).await;
                connections[core.0].fetch_sub(1, Relaxed);
            });
            std::future::ready(())
        });
        Self { mailbox, connections: port.connections }
    }

    /// Accepts until the listener is closed. Past `limit` on every core, a connection is closed at once.
    pub fn deal(self, listener: Rc<Listener>, limit: usize) {
        spawn(async move {
            let mut is_failing = false;
            loop {
                match listener.accept().await {
                    Ok(socket) => {
                        is_failing = false;
                        self.give(socket, limit);
                    }
                    Err(error) if error.kind() == std::io::ErrorKind::InvalidInput => return,
                    Err(error) => {
                        if !std::mem::replace(&mut is_failing, true) {
                            tracing::warn!("cannot accept a connection: {error}");
                        }
                        clock::sleep(PAUSE_AFTER_FAILURE).await;
                    }
                }
            }
        });
    }

    fn give(&self, socket: Socket, limit: usize) {
        let loads = self.mailbox.cores().map(|core| (self.connections[core.0].load(Relaxed), core));
        if let Some((_, core)) = loads.filter(|&(load, _)| load < limit).min_by_key(|&(load, _)| load) {
            self.connections[core.0].fetch_add(1, Relaxed);
            let mailbox = self.mailbox.clone();
            spawn(async move { mailbox.call(core, socket).await });
        }
    }
}
