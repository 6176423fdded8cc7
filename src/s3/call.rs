//! A request as an operation sees it.

use std::rc::Rc;
use std::time::Duration;

use super::access_record::AccessRecord;
use super::auth::{Caller, Payload};
use super::body::{Body, ExpectedBody};
use super::error::{Code, S3Error, access_denied};
use super::headers::encryption;
use super::service_state::ServiceState;
use super::uri::{Query, Target, escape};
use super::xml;
use crate::catalog::{Catalog, Tenant, TenantId, Versioning};
use crate::cipher::WrappingKey;
use crate::digest::Md5;
use crate::http::{Admission, BodyError, Exchange, Origin, Request};
use crate::runtime::{Buffer, clock};
use crate::schema::BLOCK;
use crate::store::{BodySource, FillStatus, Store};

/// What a body of unknown length is first taken to have. It gets more memory only if that is free.
const EXPECTED_CHUNKED_BYTES: usize = BLOCK;

/// An estimate of the memory for a body of `len` bytes, for its parsed form, for the work that it asks for and
/// for the response. A body of many short elements takes far more than its size, but no operation accepts
/// more than some thousands of those.
fn memory_for_body(len: usize) -> usize {
    4 * len + (32 * len).min(2 << 20)
}

/// A request that has been authenticated and routed, but not yet authorized. Each operation's function gets
/// one, and reaches the body, the store and the catalog through it.
pub struct Call<'a, 'connection> {
    pub service: &'a ServiceState,
    pub request: &'a Request,
    pub target: Target,
    /// `None` if the request is anonymous.
    pub caller: Option<Caller>,
    /// The client's address, and whether it uses TLS.
    pub origin: Origin,
    /// If set, a write or a delete fails unless the bucket still has this versioning. Only the console sets
    /// it.
    pub expected_versioning: Option<Versioning>,
    pub idle_timeout: Duration,
    /// The connection that the body will come from, until [`Self::body`] takes it.
    pub unread_body: Option<(&'a mut Exchange<'connection>, Payload)>,
    pub admission: Admission<'connection>,
    pub record: &'a AccessRecord,
}

impl<'a, 'connection> Call<'a, 'connection> {
    pub fn new(
        service: &'a ServiceState,
        request: &'a Request,
        target: Target,
        caller: Option<Caller>,
        body: (&'a mut Exchange<'connection>, Payload),
        record: &'a AccessRecord,
    ) -> Self {
        let (origin, idle_timeout) = (body.0.origin(request), body.0.idle_timeout());
        let (admission, unread_body) = (body.0.admission(), Some(body));
        Self {
            service,
            request,
            target,
            caller,
            origin,
            expected_versioning: None,
            idle_timeout,
            unread_body,
            admission,
            record,
        }
    }

    pub fn store(&self) -> &'a Rc<Store> {
        &self.service.store
    }

    pub fn catalog(&self) -> &'a Catalog {
        &self.service.catalog
    }

    pub fn query(&self) -> &Query {
        &self.target.query
    }

    /// Looks up a tenant. Fails with `AccessDenied` if the tenant has been removed.
    pub fn tenant(&self, id: TenantId) -> Result<Rc<Tenant>, S3Error> {
        self.catalog().snapshot().tenant(id).ok_or_else(access_denied)
    }

    /// How long an operation may work without sending the client anything. It is five seconds by default,
    /// which is well within any client's timeout.
    pub fn keep_alive_interval(&self) -> Duration {
        (self.idle_timeout / 12).min(Duration::from_secs(5))
    }

    /// The URL of the request's object, with the host that the client used.
    pub fn location(&self) -> String {
        let host = String::from_utf8_lossy(self.request.header("host").unwrap_or_default());
        let path = escape::IN_PATH.escape(self.target.path_after_host());
        format!(
            "{}://{host}{}",
            if self.origin.is_secure { "https" } else { "http" },
            String::from_utf8_lossy(&path)
        )
    }

    /// The SSE-C key in the request's headers, if it has one.
    pub fn customer_key(&self) -> Result<Option<WrappingKey>, S3Error> {
        encryption::customer_key(self.request, self.origin)
    }

    /// The SSE-C key for the source of a copy, if the request has one.
    pub fn source_customer_key(&self) -> Result<Option<WrappingKey>, S3Error> {
        encryption::source_customer_key(self.request, self.origin)
    }

    /// The body's length on the wire, including any aws-chunked framing, if that is known.
    pub fn body_len(&self) -> Option<u64> {
        self.unread_body.as_ref()?.0.body_len()
    }

    /// Takes the body, to be streamed. An operation can take it only once.
    pub fn body(&mut self, expected: ExpectedBody) -> Result<Body<'a, 'connection>, S3Error> {
        let (exchange, payload) = self.unread_body.take().expect("an operation takes its body once");
        Body::new(self.request, exchange, payload, expected)
    }

    /// Waits for the memory of the request's documents: a body that it parses, and its response.
    pub async fn reserve_memory(&mut self, bytes: usize) -> Result<(), S3Error> {
        if self.admission.try_reserve(bytes).is_err() {
            self.unread_body.iter_mut().for_each(|(exchange, _)| exchange.shrink_buffers());
            self.admission.reserve(bytes).await?;
        }
        Ok(())
    }

    /// Reads the whole body into memory and verifies it. Returns `None` if it has more than `max_bytes`.
    pub async fn read_body(
        &mut self,
        expected: ExpectedBody,
        max_bytes: usize,
    ) -> Result<Option<Vec<u8>>, S3Error> {
        let wire_len = self.body_len();
        let mut body = self.body(expected)?;
        let len = body.len().or(wire_len);
        if body.len().is_some_and(|len| len > max_bytes as u64) {
            return Ok(None);
        }
        let expected_len = len.map_or(EXPECTED_CHUNKED_BYTES, |len| len.min(max_bytes as u64) as usize);
        self.admission.reserve(memory_for_body(expected_len)).await?;
        // The deadline is for the whole body, so that a client that trickles bytes can't keep the core's
        // shared memory.
        let deadline = clock::now() + self.idle_timeout;
        let (mut bytes, mut buffer) =
            (Vec::with_capacity(expected_len), Buffer::from_heap(expected_len.min(BLOCK)));
        loop {
            let fill_status;
            (buffer, fill_status) = body.fill(buffer, true).await?;
            if bytes.len() + buffer.len() > max_bytes {
                return Ok(None);
            }
            body.check_now(&buffer)?;
            bytes.extend_from_slice(&buffer);
            buffer.set_len(0);
            if bytes.len() > expected_len {
                self.admission.try_reserve(memory_for_body(bytes.len()))?;
            }
            if fill_status == FillStatus::Ended {
                break;
            }
            if clock::now() > deadline {
                return Err(BodyError::TimedOut.into());
            }
        }
        body.verify(|| Md5::of(&bytes))?;
        Ok(Some(bytes))
    }

    /// Reads and parses an XML body. Returns `None` if the body is empty. `root` names the document in
    /// errors.
    pub async fn optional_xml_body(
        &mut self,
        root: &str,
        expected: ExpectedBody,
    ) -> Result<Option<xml::Element>, S3Error> {
        let text = self.read_body(expected, xml::MAX_BODY_BYTES).await?.ok_or_else(|| {
            Code::MaxMessageLengthExceeded
                .because(format!("An XML body can have at most {} MiB.", xml::MAX_BODY_BYTES >> 20))
        })?;
        (!text.is_empty()).then(|| xml::parse(&text, root)).transpose()
    }

    /// Reads and parses an XML body that must not be empty. `root` names the document in errors.
    pub async fn xml_body(&mut self, root: &str) -> Result<xml::Element, S3Error> {
        let document = self.optional_xml_body(root, ExpectedBody::new(self.request, self.query())?).await?;
        document.ok_or_else(|| xml::malformed(format_args!("the body is empty, and must be <{root}>")))
    }
}
