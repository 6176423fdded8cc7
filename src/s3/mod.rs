//! The S3 API: route, authenticate, authorise, and call the store.
//! Errors become S3's codes here and nowhere else.

mod access_record;
mod auth;
mod authorization;
mod body;
mod call;
mod delegated;
mod encoding;
mod error;
mod form;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod headers;
mod operations;
mod other_services;
mod reply;
mod route;
mod stats;
mod uri;
mod xml;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use crate::catalog::{Bucket, Catalog};
use crate::http::{Exchange, Handler, Refusal, Request, Response, Server};
use crate::runtime::Semaphore;
use crate::runtime::clock::{self, Instant};
use crate::store::Store;
use crate::{audit, cipher};
use access_record::AccessRecord;
use auth::{Caller, Payload};
use call::Call;
use error::S3Error;
use reply::send::Reply;
use stats::RequestKind;
use uri::target::Target;

pub use delegated::{DelegatedRequest, FolderPage, ObjectUrl, quoted_etag};
pub use stats::{OperationStats, RequestStats};
pub use uri::domains::Domains;

/// In eighths of the memory for transfers: what stalled clients must leave to a new request,
/// and to one that needs more, such as a query or a read from a cloud pool.
const FREE_EIGHTHS_FOR_REQUEST: usize = 1;
const FREE_EIGHTHS_FOR_LARGE_REQUEST: usize = 5;

/// One core's S3 endpoint.
pub struct Service {
    catalog: Rc<Catalog>,
    store: Rc<Store>,
    server: Rc<Server>,
    audit: Rc<audit::Log>,
    stats: RefCell<RequestStats>,
    encrypts_all: bool,
    domains: Domains,
    signing_keys: auth::SigningKeyCache,
    xml_memory: Semaphore,
    /// Apart from that, so that strangers' forms can't keep out a tenant's XML.
    form_memory: Semaphore,
    /// Of the queries that wait for memory.
    select_queue: Semaphore,
    next_request_id: Cell<u64>,
    last_full_drives_warning: Cell<Option<Instant>>,
}

#[derive(Clone, Copy)]
pub struct RequestId([u8; 16]);

impl RequestId {
    fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("hexadecimal is ASCII")
    }
}

impl Service {
    pub fn new(
        catalog: Rc<Catalog>,
        store: Rc<Store>,
        server: Rc<Server>,
        audit: Rc<audit::Log>,
        encrypts_all: bool,
        domains: Domains,
    ) -> Self {
        Self {
            server,
            audit,
            stats: RefCell::default(),
            domains,
            encrypts_all,
            catalog,
            store,
            signing_keys: auth::SigningKeyCache::default(),
            xml_memory: Semaphore::new(call::XML_BLOCKS_PER_CORE),
            form_memory: Semaphore::new(form::UNAUTHORIZED_FORMS_PER_CORE),
            select_queue: Semaphore::new(1),
            last_full_drives_warning: Cell::new(None),
            next_request_id: Cell::new(u64::from_be_bytes(cipher::random_id())),
        }
    }

    pub fn request_stats(&self) -> RequestStats {
        self.stats.borrow().clone()
    }

    fn warn_of_full_drives(&self) {
        const QUIET: Duration = Duration::from_secs(600);
        if self.last_full_drives_warning.get().is_none_or(|last| clock::now().since(last) >= QUIET) {
            self.last_full_drives_warning.set(Some(clock::now()));
            tracing::warn!("writes are refused for lack of space; see `penstock status`");
        }
    }

    fn new_request_id(&self) -> RequestId {
        let number = self.next_request_id.replace(self.next_request_id.get().wrapping_add(1));
        RequestId(encoding::hex(&number.to_be_bytes()))
    }

    fn target(&self, request: &Request) -> Result<Target, S3Error> {
        Target::parse(request.target(), self.domains.bucket_of(request)?)
    }

    fn bucket_of(&self, target: &Target) -> Option<Rc<Bucket>> {
        self.catalog.snapshot().bucket(target.bucket_and_key().0)
    }

    /// Gives a page from another origin the right to read the response, if the bucket's rules say so.
    fn finish(&self, response: Response, request: &Request, record: &AccessRecord) -> Response {
        let response = reply::send::add_request_id(response, record);
        if request.header("origin").is_none() || request.method() == "OPTIONS" {
            return response;
        }
        match self.target(request).ok().and_then(|target| self.bucket_of(&target)) {
            Some(bucket) if !bucket.settings.cors.is_empty() => {
                headers::cors::add_headers(response, request, &bucket)
            }
            _ => response,
        }
    }

    /// Only a request that has failed is looked at, so that the others pay nothing.
    fn explain(&self, request: &Request, error: S3Error) -> S3Error {
        let target = self.target(request).ok().filter(|target| self.bucket_of(target).is_none());
        target.and_then(|target| other_services::explain(request, &target)).unwrap_or(error)
    }

    /// Ends stalled transfers until so many eighths of their memory are free, or none is stalled.
    async fn free_transfer_memory(&self, eighths: usize) {
        while self.store.is_short_of_memory(eighths) && Box::pin(self.server.shed_stalled_transfer()).await {}
    }

    fn call<'a, 'connection>(
        &'a self,
        request: &'a Request,
        target: Target,
        caller: Option<Caller>,
        body: (&'a mut Exchange<'connection>, Payload),
        record: &'a AccessRecord,
    ) -> Call<'a, 'connection> {
        let (origin, idle_timeout) = (body.0.origin(request), body.0.idle_timeout());
        let (unread_body, xml_memory) = (Some(body), Vec::new());
        Call {
            service: self,
            request,
            target,
            caller,
            origin,
            expected_versioning: None,
            idle_timeout,
            unread_body,
            xml_memory,
            record,
        }
    }

    async fn answer(
        &self,
        request: &mut Request,
        exchange: &mut Exchange<'_>,
        record: &AccessRecord,
    ) -> Result<Reply, S3Error> {
        other_services::check_s3_control(request)?;
        let target = self.target(request)?;
        record.set_target(&target);
        if request.method() == "OPTIONS" {
            record.kind.set(RequestKind::Options);
            // Load balancers probe with this. Neither they nor a browser's preflight have credentials.
            if target.path == "/" || (request.target().0 == "/" && request.header("origin").is_none()) {
                return Ok(Response::ok().into());
            }
            return headers::cors::preflight(request, self.bucket_of(&target).as_deref()).map(Reply::from);
        }
        let authenticated = auth::authenticate(self, request, &target, record);
        // A URL can carry no headers, so signers put them in its query.
        let hoisted: Vec<_> = target
            .query
            .headers()
            .filter(|(name, _)| request.header(&name.to_ascii_lowercase()).is_none())
            .collect();
        request.add_headers(hoisted);
        // Also for one that is refused, which the operator wants to know as what it tried.
        let routed =
            route::operation(request, &target).inspect(|&found| record.kind.set(RequestKind::Routed(found)));
        record.set_copy_source(request);
        let ((caller, payload), operation) = (authenticated?, routed?);
        headers::unsupported::check(operation, request, caller.as_ref())?;
        self.free_transfer_memory(FREE_EIGHTHS_FOR_REQUEST).await;
        operation.run(self.call(request, target, caller, (exchange, payload), record)).await
    }
}

impl Handler for Service {
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>) {
        let record = AccessRecord::new(self);
        record.update_audit_entry(|entry| entry.source = exchange.origin(request).address);
        let result =
            self.answer(request, exchange, &record).await.map_err(|error| self.explain(request, error));
        let finish = |response| self.finish(response, request, &record);
        reply::send::deliver(self, result, &record, request, exchange, finish).await;
        record.end(self, exchange.complete().await);
    }

    async fn refuse(&self, refusal: Refusal, exchange: &mut Exchange<'_>) {
        let (record, error) = (AccessRecord::new(self), S3Error::from(refusal));
        record.update_audit_entry(|entry| entry.source = exchange.peer());
        record.set_error(&error, "");
        exchange.respond(reply::send::add_request_id(error.into_response("", record.id), &record), None);
        record.end(self, exchange.complete().await);
    }
}
