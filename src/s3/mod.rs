//! The S3 API: route, authenticate, authorise, and call the store.
//! Errors become S3's codes here and nowhere else.

mod auth;
mod authorize;
mod body;
mod call;
mod checksums;
mod conditions;
mod encryption;
mod error;
mod escape;
mod fields;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod metadata;
mod operations;
mod range;
mod reply;
mod route;
mod screen;
mod target;
mod xml;

use std::cell::Cell;
use std::rc::Rc;

use crate::catalog::Catalog;
use crate::cipher;
use crate::http::{Exchange, Handler, Refusal, Request, Response};
use crate::runtime::Semaphore;
use crate::store::Store;
use call::Call;
use error::S3Error;
use reply::Reply;
use target::Target;

/// One core's S3 endpoint.
pub struct Service {
    catalog: Rc<Catalog>,
    store: Rc<Store>,
    encrypts_all: bool,
    signing_keys: auth::SigningKeys,
    xml_memory: Semaphore,
    next_request: Cell<u64>,
}

#[derive(Clone, Copy)]
struct RequestId([u8; 16]);

impl RequestId {
    fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("hexadecimal is ASCII")
    }
}

impl Service {
    pub fn new(catalog: Rc<Catalog>, store: Rc<Store>, encrypts_all: bool) -> Self {
        Self {
            encrypts_all,
            catalog,
            store,
            signing_keys: auth::SigningKeys::default(),
            xml_memory: Semaphore::new(call::XML_BLOCKS_PER_CORE),
            next_request: Cell::new(u64::from_le_bytes(cipher::random())),
        }
    }

    fn new_request_id(&self) -> RequestId {
        let number = self.next_request.replace(self.next_request.get().wrapping_add(1));
        RequestId(fields::hex(&number.to_be_bytes()))
    }

    /// Some SDKs do this unasked when the endpoint is `localhost`. Their key would be taken for a bucket.
    fn names_bucket_in_host(&self, request: &Request) -> bool {
        let host = request.header("host").and_then(|host| str::from_utf8(host).ok()).unwrap_or_default();
        let bucket = host.split(':').next().and_then(|name| name.strip_suffix(".localhost"));
        bucket.is_some_and(|bucket| self.catalog.snapshot().bucket(bucket).is_some())
    }

    async fn answer(&self, request: &mut Request, exchange: &mut Exchange<'_>) -> Result<Reply, S3Error> {
        // Load balancers probe with this, and have no credentials.
        if request.method() == "OPTIONS" && request.target().0 == "/" {
            return Ok(Response::ok().into());
        }
        let target = Target::parse(request.target())?;
        let (caller, payload) = auth::authenticate(self, request, &target)?;
        // A URL can carry no headers, so signers put them in its query.
        let hoisted: Vec<_> = target
            .query
            .headers()
            .filter(|(name, _)| request.header(&name.to_ascii_lowercase()).is_none())
            .collect();
        request.add_headers(hoisted);
        if self.names_bucket_in_host(request) {
            return Err(route::virtual_host());
        }
        let operation = route::operation(request, &target)?;
        screen::headers(operation, request)?;
        operation
            .run(Call { service: self, request, exchange, target, caller, payload, xml_memory: Vec::new() })
            .await
    }
}

impl Handler for Service {
    async fn handle(&self, request: &mut Request, exchange: &mut Exchange<'_>) {
        let id = self.new_request_id();
        let answered = self.answer(request, exchange).await;
        reply::deliver(answered, id, request, exchange).await;
    }

    fn refuse(&self, refusal: Refusal) -> Response {
        let id = self.new_request_id();
        reply::stamp(S3Error::from(refusal).into_response("", id), id)
    }
}
