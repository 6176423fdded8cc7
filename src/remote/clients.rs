//! One core's clients: one for each remote, made when it is first needed.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use super::client::RemoteClient;
use super::error::Error;
use super::rate_limit::RateLimiter;
use super::transport::TransportThread;
use crate::catalog::{Catalog, RemoteId};

/// One core's way to every remote.
pub struct RemoteClients {
    catalog: Rc<Catalog>,
    paces: RateLimiter,
    thread: OnceCell<TransportThread>,
    links: RefCell<BTreeMap<RemoteId, Rc<RemoteClient>>>,
}

impl RemoteClients {
    pub fn new(catalog: Rc<Catalog>, paces: RateLimiter) -> Self {
        Self { catalog, paces, thread: OnceCell::new(), links: RefCell::default() }
    }

    /// With the remote's settings as they are now.
    pub fn get(&self, id: RemoteId) -> Result<Rc<RemoteClient>, Error> {
        let (snapshot, mut links) = (self.catalog.snapshot(), self.links.borrow_mut());
        links.retain(|&id, link| snapshot.remote(id).is_some_and(|now| Rc::ptr_eq(&now, link.settings())));
        if let Some(link) = links.get(&id) {
            return Ok(link.clone());
        }
        let open =
            snapshot.remote(id).ok_or_else(|| Error::Unsuitable("the remote has been removed".into()))?;
        let thread = match self.thread.get() {
            Some(thread) => thread,
            None => {
                let started = TransportThread::start().map_err(|error| {
                    Error::NoValidResponse(format!("no thread can be started for it: {error}"))
                })?;
                self.thread.get_or_init(|| started)
            }
        };
        let link = RemoteClient::new(open, thread, self.paces.clone())?;
        Ok(links.entry(id).or_insert(Rc::new(link)).clone())
    }
}
