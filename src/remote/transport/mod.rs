//! Carries HTTP requests to remotes. `connections` does so over sockets. In the simulation, it hands them to
//! `simulated` instead.

mod connections;
#[cfg(test)]
mod simulated;

pub use connections::{
    Network, PendingResponse, RequestBody, Transport, connection_error, parse_ca_certificates,
};
#[cfg(test)]
pub use simulated::SimulatedNetwork;
