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
use access_record::Trail;
use auth::{Caller, Payload};
use call::Call;
use error::S3Error;
use reply::send::Reply;
use stats::Kind;
use uri::target::Target;

pub use delegated::{DelegatedRequest, FolderPage, ObjectUrl, quoted_etag};
pub use stats::{OperationStats, RequestStats};
pub use uri::domains::Domains;

/// In eighths of the memory for transfers: what stalled clients must leave to a new request,
/// and to one that needs more, such as a query or a read from a cloud pool.
const USUAL_ROOM: usize = 1;
const AMPLE_ROOM: usize = 5;

/// One core's S3 endpoint.
pub struct Service {
    catalog: Rc<Catalog>,
    store: Rc<Store>,
    server: Rc<Server>,
    audit: Rc<audit::Log>,
    traffic: RefCell<RequestStats>,
    encrypts_all: bool,
    domains: Domains,
    signing_keys: auth::SigningKeys,
    xml_memory: Semaphore,
    /// Apart from that, so that strangers' forms can't keep out a tenant's XML.
    form_memory: Semaphore,
    /// Of the queries that wait for memory.
    query_line: Semaphore,
    next_request: Cell<u64>,
    warned_of_full_drives: Cell<Option<Instant>>,
}

#[derive(Clone, Copy)]
struct RequestId([u8; 16]);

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
            traffic: RefCell::default(),
            domains,
            encrypts_all,
            catalog,
            store,
            signing_keys: auth::SigningKeys::default(),
            xml_memory: Semaphore::new(call::XML_BLOCKS_PER_CORE),
            form_memory: Semaphore::new(form::UNAUTHORIZED_FORMS_PER_CORE),
            query_line: Semaphore::new(1),
            warned_of_full_drives: Cell::new(None),
            next_request: Cell::new(u64::from_be_bytes(cipher::random_id())),
        }
    }

    pub fn request_stats(&self) -> RequestStats {
        self.traffic.borrow().clone()
    }

    fn warn_of_full_drives(&self) {
        const QUIET: Duration = Duration::from_secs(600);
        if self.warned_of_full_drives.get().is_none_or(|last| clock::now().since(last) >= QUIET) {
            self.warned_of_full_drives.set(Some(clock::now()));
            tracing::warn!("writes are refused for lack of space; see `penstock status`");
        }
    }

    fn new_request_id(&self) -> RequestId {
        let number = self.next_request.replace(self.next_request.get().wrapping_add(1));
        RequestId(encoding::hex(&number.to_be_bytes()))
    }

    fn target(&self, request: &Request) -> Result<Target, S3Error> {
        Target::parse(request.target(), self.domains.bucket_of(request)?)
    }

    fn bucket_of(&self, target: &Target) -> Option<Rc<Bucket>> {
        self.catalog.snapshot().bucket(target.bucket_and_key().0)
    }

    /// Gives a page from another origin the right to read the response, if the bucket's rules say so.
    fn finish(&self, response: Response, request: &Request, trail: &Trail) -> Response {
        let response = reply::send::stamp(response, trail);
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
    async fn make_room(&self, eighths: usize) {
        while self.store.is_short_of_memory(eighths) && Box::pin(self.server.shed_stalled_transfer()).await {}
    }

    fn call<'a, 'connection>(
        &'a self,
        request: &'a Request,
        target: Target,
        caller: Option<Caller>,
        body: (&'a mut Exchange<'connection>, Payload),
        trail: &'a Trail,
    ) -> Call<'a, 'connection> {
        let (origin, idle_timeout) = (body.0.origin(request), body.0.idle_timeout());
        let (unread, xml_memory) = (Some(body), Vec::new());
        Call {
            service: self,
            request,
            target,
            caller,
            origin,
            versioning: None,
            idle_timeout,
            unread,
            xml_memory,
            trail,
        }
    }

    async fn answer(
        &self,
        request: &mut Request,
        exchange: &mut Exchange<'_>,
        trail: &Trail,
    ) -> Result<Reply, S3Error> {
        other_services::check_s3_control(request)?;
        let target = self.target(request)?;
        trail.note_target(&target);
        if request.method() == "OPTIONS" {
            trail.kind.set(Kind::Options);
            // Load balancers probe with this. Neither they nor a browser's preflight have credentials.
            if target.path == "/" || (request.target().0 == "/" && request.header("origin").is_none()) {
                return Ok(Response::ok().into());
            }
            return headers::cors::preflight(request, self.bucket_of(&target).as_deref()).map(Reply::from);
        }
        let authenticated = auth::authenticate(self, request, &target, trail);
        // A URL can carry no headers, so signers put them in its query.
        let hoisted: Vec<_> = target
            .query
            .headers()
            .filter(|(name, _)| request.header(&name.to_ascii_lowercase()).is_none())
            .collect();
        request.add_headers(hoisted);
        // Also for one that is refused, which the operator wants to know as what it tried.
        let routed = route::operation(request, &target).inspect(|&found| trail.kind.set(Kind::Routed(found)));
        trail.note_source_of_copy(request);
        let ((caller, payload), operation) = (authenticated?, routed?);
        headers::unsupported::headers(operation, request, caller.as_ref())?;
        self.make_room(USUAL_ROOM).await;
        operation.run(self.call(request, target, caller, (exchange, payload), trail)).await
    }
}

impl Handler for Service {
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>) {
        let trail = Trail::new(self);
        trail.note(|entry| entry.source = exchange.origin(request).address);
        let answered =
            self.answer(request, exchange, &trail).await.map_err(|error| self.explain(request, error));
        let finish = |response| self.finish(response, request, &trail);
        reply::send::deliver(self, answered, &trail, request, exchange, finish).await;
        trail.end(self, exchange.complete().await);
    }

    async fn refuse(&self, refusal: Refusal, exchange: &mut Exchange<'_>) {
        let (trail, error) = (Trail::new(self), S3Error::from(refusal));
        trail.note(|entry| entry.source = exchange.peer());
        trail.note_error(&error, "");
        exchange.respond(reply::send::stamp(error.into_response("", trail.id), &trail), None);
        trail.end(self, exchange.complete().await);
    }
}
