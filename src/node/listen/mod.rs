//! The sockets that a node listens on. All of them are accepted on the first core.
//!
//! `listeners` binds the TCP ports, `acceptor` hands their connections to the cores, and `control_socket` is
//! the Unix socket for the operator's commands.

mod acceptor;
pub mod control_socket;
mod listeners;

pub use acceptor::{Acceptor, AcceptorEndpoint};
pub use listeners::{BoundPort, ListenSettings, Listeners, TlsSettings};
