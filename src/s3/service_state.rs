//! What the requests of one core share: the catalog, the store, caches, memory limits and counters.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use super::access_record::{AccessRecord, RequestId};
use super::auth::SigningKeyCache;
use super::error::S3Error;
use super::stats::RequestStats;
use super::uri::{Domains, Target};
use crate::catalog::{Bucket, Catalog};
use crate::http::{Outcome, Request, Server};
use crate::runtime::clock::{self, Instant};
use crate::runtime::{MemoryPool, Semaphore};
use crate::store::Store;
use crate::{audit, cipher};

/// The eighths of the core's transfer memory that should be free when a request begins. If less is free,
/// stalled transfers are shed first: see [`ServiceState::free_transfer_memory`].
pub const FREE_EIGHTHS_FOR_REQUEST: usize = 1;
/// The same for a request that needs more memory, such as a Select query or a read from a cloud pool.
pub const FREE_EIGHTHS_FOR_LARGE_REQUEST: usize = 5;
/// How many POST forms a core reads at once before they are authorized. Anyone can make a core buffer a
/// form's fields, because the signature is one of the fields.
const UNAUTHORIZED_FORMS_PER_CORE: usize = 128;
/// A core with little memory reads fewer: one for this many blocks of its transfer memory.
const BLOCKS_PER_UNAUTHORIZED_FORM: usize = 8;

/// The state of one core's S3 endpoint. An operation reaches it as `call.service`.
pub struct ServiceState {
    pub catalog: Rc<Catalog>,
    pub store: Rc<Store>,
    server: Rc<Server>,
    audit: Rc<audit::Log>,
    pub stats: RefCell<RequestStats>,
    /// Whether the node encrypts an object even if neither its request nor its bucket asks for that.
    pub encrypts_all: bool,
    domains: Domains,
    pub signing_keys: SigningKeyCache,
    /// One permit for each form that is not authorized yet. It is separate from the memory for documents, so
    /// that forms from untrusted clients can't crowd out a tenant's XML requests and listings.
    pub form_memory: Semaphore,
    /// Has room for one, so that the Select queries that wait for memory start in order.
    pub select_queue: MemoryPool,
    next_request_id: Cell<u64>,
    last_full_drives_warning: Cell<Option<Instant>>,
}

impl ServiceState {
    pub fn new(
        catalog: Rc<Catalog>,
        store: Rc<Store>,
        server: Rc<Server>,
        audit: Rc<audit::Log>,
        encrypts_all: bool,
        domains: Domains,
    ) -> Self {
        let forms = store.transfer_memory().total_blocks() / BLOCKS_PER_UNAUTHORIZED_FORM;
        Self {
            server,
            audit,
            stats: RefCell::default(),
            domains,
            encrypts_all,
            catalog,
            store,
            signing_keys: SigningKeyCache::default(),
            form_memory: Semaphore::new(forms.min(UNAUTHORIZED_FORMS_PER_CORE)),
            select_queue: MemoryPool::new(1),
            last_full_drives_warning: Cell::new(None),
            next_request_id: Cell::new(u64::from_be_bytes(cipher::random_id())),
        }
    }

    /// Gives a new request its id and an empty access record.
    pub fn begin_request(&self) -> AccessRecord {
        let number = self.next_request_id.replace(self.next_request_id.get().wrapping_add(1));
        AccessRecord::new(RequestId::new(number), self.audit.sender().is_some())
    }

    /// Reports a request to the metrics and the audit log, once its response has been sent or cut off.
    pub fn finish_request(&self, record: AccessRecord, outcome: Outcome) {
        record.count(&mut self.stats.borrow_mut(), &outcome);
        if outcome.status == http::StatusCode::INSUFFICIENT_STORAGE {
            self.warn_of_full_drives();
        }
        record.write_audit_entry(&self.audit, outcome);
    }

    /// Logs that writes are being refused, at most once in ten minutes on each core.
    fn warn_of_full_drives(&self) {
        const MIN_INTERVAL: Duration = Duration::from_secs(600);
        if self.last_full_drives_warning.get().is_none_or(|last| clock::now().since(last) >= MIN_INTERVAL) {
            self.last_full_drives_warning.set(Some(clock::now()));
            tracing::warn!("writes are refused for lack of space; see `penstock status`");
        }
    }

    /// Parses the bucket, key and parameters from the request's host, path and query.
    pub fn parse_target(&self, request: &Request) -> Result<Target, S3Error> {
        Target::parse(request.target(), self.domains.bucket_of(request)?)
    }

    /// Looks up the target's bucket without any authorization. Operations must use `authorization` instead.
    pub fn bucket_of(&self, target: &Target) -> Option<Rc<Bucket>> {
        self.catalog.snapshot().bucket(target.bucket_and_key().0)
    }

    /// Sheds stalled transfers until `eighths` eighths of the core's transfer memory are free, or none is
    /// stalled.
    pub async fn free_transfer_memory(&self, eighths: usize) {
        while self.store.transfer_memory().is_short(eighths)
            && Box::pin(self.server.shed_stalled_transfer()).await
        {}
    }
}
