//! A client for other stores: S3 services, Azure Blob Storage and other Penstocks.
//!
//! `hyper` moves the bytes, on a low-priority thread beside each core that needs one. The rest runs
//! on the core, which only ever awaits that thread's channels.

mod answer;
mod archive;
mod check;
mod erase;
mod error;
mod link;
mod objects;
mod pace;
mod request;
mod selftest;
mod signing;
mod site;
mod uploads;
mod wire;

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

pub use answer::Response;
pub use archive::{ArchiveState, RestoreTier};
pub use check::{DEFAULT_PART_SIZE, DEFAULT_TIMEOUT_SECONDS, MAX_PART_SIZE, validate_settings};
pub use error::{Error, ErrorKind};
pub use http::Method;
pub use link::{BodySource, Download, MAX_BUFFERED_BODY, RemoteClient};
pub use objects::{REPLICA_HEADER, VIA_HEADER};
pub use pace::RateLimiter;
pub use request::{Headers, Request, escape};
pub use uploads::PartMd5s;

use crate::catalog::{Catalog, RemoteId};

/// One core's way to every remote.
pub struct RemoteClients {
    catalog: Rc<Catalog>,
    paces: RateLimiter,
    thread: OnceCell<wire::Thread>,
    links: RefCell<BTreeMap<RemoteId, Rc<RemoteClient>>>,
}

impl RemoteClients {
    pub fn new(catalog: Rc<Catalog>, paces: RateLimiter) -> Self {
        Self { catalog, paces, thread: OnceCell::new(), links: RefCell::default() }
    }

    /// With the remote's settings as they are now.
    pub fn get(&self, id: RemoteId) -> Result<Rc<RemoteClient>, Error> {
        let (snapshot, mut links) = (self.catalog.snapshot(), self.links.borrow_mut());
        links.retain(|&id, link| snapshot.remote(id).is_some_and(|now| Rc::ptr_eq(&now, &link.open)));
        if let Some(link) = links.get(&id) {
            return Ok(link.clone());
        }
        let open =
            snapshot.remote(id).ok_or_else(|| Error::Unsuitable("the remote has been removed".into()))?;
        let thread = match self.thread.get() {
            Some(thread) => thread,
            None => {
                let started = wire::Thread::start().map_err(|error| {
                    Error::NoValidResponse(format!("no thread can be started for it: {error}"))
                })?;
                self.thread.get_or_init(|| started)
            }
        };
        let link = RemoteClient::new(open, thread, self.paces.clone())?;
        Ok(links.entry(id).or_insert(Rc::new(link)).clone())
    }
}
