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
use crate::http::{BodyError, Exchange, Origin, Request};
use crate::runtime::{Buffer, Permit, clock};
use crate::schema::BLOCK;
use crate::shard::StoreError;
use crate::store::{BodySource, FillStatus, Store};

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
    /// The memory reserved for a buffered body. It is kept until the call ends, to account for what the
    /// operation has parsed from that body.
    pub xml_memory: Vec<Permit>,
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
        let (unread_body, xml_memory) = (Some(body), Vec::new());
        Self {
            service,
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

    /// Reads the whole body into memory and verifies it. Returns `None` if it has more than `max_bytes`.
    pub async fn read_body(
        &mut self,
        expected: ExpectedBody,
        max_bytes: usize,
    ) -> Result<Option<Vec<u8>>, S3Error> {
        let memory = &self.service.xml_memory;
        // The deadline is for the whole body, so that a client that trickles bytes can't keep the core's
        // shared memory.
        let deadline = clock::now() + self.idle_timeout;
        let mut body = self.body(expected)?;
        if body.len().is_some_and(|len| len > max_bytes as u64) {
            return Ok(None);
        }
        let (mut bytes, mut permits, mut buffer) = (Vec::new(), Vec::new(), Buffer::from_heap(BLOCK));
        loop {
            let fill_status;
            (buffer, fill_status) = body.fill(buffer, !permits.is_empty()).await?;
            if bytes.len() + buffer.len() > max_bytes {
                return Ok(None);
            }
            body.check_now(&buffer)?;
            bytes.extend_from_slice(&buffer);
            buffer.set_len(0);
            if fill_status == FillStatus::Ended {
                break;
            }
            if permits.len() < bytes.len() / BLOCK {
                permits.push(memory.try_acquire().ok_or(StoreError::Busy)?);
            }
            if clock::now() > deadline {
                return Err(BodyError::TimedOut.into());
            }
        }
        body.verify(|| Md5::of(&bytes))?;
        self.xml_memory = permits;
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
