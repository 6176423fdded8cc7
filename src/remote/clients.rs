//! One core's clients: one for each remote, made when it is first needed.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use super::client::RemoteClient;
use super::error::Error;
use super::rate_limit::RateLimiter;
use super::transport::Network;
use crate::catalog::{Catalog, RemoteId};

/// One core's clients for all remotes, and the network that they share.
pub struct RemoteClients {
    catalog: Rc<Catalog>,
    rate_limiter: RateLimiter,
    network: OnceCell<Rc<Network>>,
    clients: RefCell<BTreeMap<RemoteId, Rc<RemoteClient>>>,
}

impl RemoteClients {
    pub fn new(catalog: Rc<Catalog>, rate_limiter: RateLimiter) -> Self {
        Self { catalog, rate_limiter, network: OnceCell::new(), clients: RefCell::default() }
    }

    /// The client for a remote. A client whose remote's settings have changed is replaced by a new one.
    pub fn get(&self, id: RemoteId) -> Result<Rc<RemoteClient>, Error> {
        let (snapshot, mut clients) = (self.catalog.snapshot(), self.clients.borrow_mut());
        clients
            .retain(|&id, client| snapshot.remote(id).is_some_and(|now| Rc::ptr_eq(&now, client.settings())));
        if let Some(client) = clients.get(&id) {
            return Ok(client.clone());
        }
        let settings =
            snapshot.remote(id).ok_or_else(|| Error::Unsuitable("the remote has been removed".into()))?;
        let network = match self.network.get() {
            Some(network) => network,
            None => {
                let started = Network::start().map_err(|error| {
                    Error::NoValidResponse(format!("no thread can be started for it: {error}"))
                })?;
                self.network.get_or_init(|| Rc::new(started))
            }
        };
        let client = RemoteClient::new(settings, network.clone(), self.rate_limiter.clone())?;
        Ok(clients.entry(id).or_insert(Rc::new(client)).clone())
    }
}
