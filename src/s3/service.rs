//! The entry point of the S3 API: takes each request from the HTTP server through its steps.

use std::rc::Rc;

use super::access_record::AccessRecord;
use super::call::Call;
use super::console_requests::{self, DelegatedRequest, FolderPage};
use super::error::S3Error;
use super::headers::{cors, unsupported};
use super::reply::{self, Reply, error_body};
use super::service_state::{FREE_EIGHTHS_FOR_REQUEST, ServiceState};
use super::stats::{RequestKind, RequestStats};
use super::uri::Domains;
use super::{auth, operations, other_services, route};
use crate::audit;
use crate::catalog::{Catalog, Tenant};
use crate::http::{Exchange, Handler, Origin, Refusal, Request, Response, Server};
use crate::store::Store;

/// One core's S3 endpoint. The HTTP server calls it as its [`Handler`], and the console calls its public
/// methods.
pub struct Service {
    state: ServiceState,
}

impl Handler for Service {
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>) {
        let record = self.state.begin_request();
        record.update_audit_entry(|entry| entry.source = exchange.origin(request).address);
        let result = self
            .execute(request, exchange, &record)
            .await
            .map_err(|error| self.explain_if_not_for_s3(request, error));
        let finish = |response| self.add_final_headers(response, request, &record);
        reply::deliver(&self.state, result, &record, request, exchange, finish).await;
        self.state.finish_request(record, exchange.complete().await);
    }

    /// Answers a request that the HTTP server has refused before it could be handled, such as a malformed
    /// one.
    async fn refuse(&self, refusal: Refusal, exchange: &mut Exchange<'_>) {
        let (record, error) = (self.state.begin_request(), S3Error::from(refusal));
        record.update_audit_entry(|entry| entry.source = exchange.peer());
        record.set_error(&error, "");
        exchange.respond(reply::add_request_id(error_body::response(&error, "", record.id), &record), None);
        self.state.finish_request(record, exchange.complete().await);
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
        Self { state: ServiceState::new(catalog, store, server, audit, encrypts_all, domains) }
    }

    /// Authenticates and routes the request, and runs its operation.
    async fn execute(
        &self,
        request: &mut Request,
        exchange: &mut Exchange<'_>,
        record: &AccessRecord,
    ) -> Result<Reply, S3Error> {
        let state = &self.state;
        other_services::check_s3_control(request)?;
        let target = state.parse_target(request)?;
        record.set_target(&target);
        if request.method() == "OPTIONS" {
            record.kind.set(RequestKind::Options);
            // Load balancers use `OPTIONS /` as a health check. Neither that nor a browser's CORS preflight
            // has credentials.
            if target.path == "/" || (request.target().0 == "/" && request.header("origin").is_none()) {
                return Ok(Response::ok().into());
            }
            return cors::preflight(request, state.bucket_of(&target).as_deref()).map(Reply::from);
        }
        let authenticated = auth::authenticate(&state.catalog, &state.signing_keys, request, &target, record);
        // A presigned URL can't carry headers, so signers put them in its query. From here on they count as
        // headers.
        let hoisted: Vec<_> = target
            .query
            .headers()
            .filter(|(name, _)| request.header(&name.to_ascii_lowercase()).is_none())
            .collect();
        request.add_headers(hoisted);
        // The request is routed even if its authentication failed, so that the metrics and the audit log show
        // which operation it tried.
        let routed =
            route::operation(request, &target).inspect(|&found| record.kind.set(RequestKind::Routed(found)));
        record.set_copy_source(request);
        let ((caller, payload), operation) = (authenticated?, routed?);
        let writes_replicas = caller.as_ref().is_some_and(|caller| caller.writes_replicas);
        unsupported::check(operation, request, writes_replicas)?;
        state.free_transfer_memory(FREE_EIGHTHS_FOR_REQUEST).await;
        operations::run(operation, Call::new(state, request, target, caller, (exchange, payload), record))
            .await
    }

    /// Adds the request id and, for a request from another origin, the headers that the bucket's CORS rules
    /// grant.
    fn add_final_headers(&self, response: Response, request: &Request, record: &AccessRecord) -> Response {
        let response = reply::add_request_id(response, record);
        if request.header("origin").is_none() || request.method() == "OPTIONS" {
            return response;
        }
        match self.state.parse_target(request).ok().and_then(|target| self.state.bucket_of(&target)) {
            Some(bucket) if !bucket.settings.cors.is_empty() => cors::add_headers(response, request, &bucket),
            _ => response,
        }
    }

    /// Replaces the error with a clearer one if the request was meant for another service, such as STS. Only
    /// failed requests are examined, so that successful ones pay nothing for this.
    fn explain_if_not_for_s3(&self, request: &Request, error: S3Error) -> S3Error {
        let target =
            self.state.parse_target(request).ok().filter(|target| self.state.bucket_of(target).is_none());
        target.and_then(|target| other_services::explain(request, &target)).unwrap_or(error)
    }

    /// Returns a copy of this core's request counters.
    pub fn request_stats(&self) -> RequestStats {
        self.state.stats.borrow().clone()
    }

    /// Runs a request that the console makes in a tenant's name, and sends its response. Every response, also
    /// an error, passes through `guard` first.
    ///
    /// Returns a message for the operator if the request failed, or if a download was cut off.
    pub async fn handle_delegated(
        &self,
        delegated: &DelegatedRequest,
        exchange: &mut Exchange<'_>,
        guard: impl Fn(Response) -> Response,
    ) -> Result<(), String> {
        console_requests::handle(&self.state, delegated, exchange, guard).await
    }

    /// Fails if the bucket's policy would deny the tenant this page of a listing, when requested from
    /// `origin`.
    pub fn check_listing(
        &self,
        tenant: &Tenant,
        page: FolderPage<'_>,
        origin: Origin,
        exchange: &mut Exchange<'_>,
    ) -> Result<(), String> {
        console_requests::check_listing(&self.state, tenant, page, origin, exchange)
    }

    /// Fails unless a presigned GET of `url`, a host and a request target, would serve its object to `origin`
    /// now.
    pub async fn check_presigned_url(
        &self,
        url: (&str, &str),
        origin: Origin,
        exchange: &mut Exchange<'_>,
    ) -> Result<(), String> {
        console_requests::check_presigned_url(&self.state, url, origin, exchange).await
    }
}
