//! A request that has been authenticated and routed, as an operation sees it.

use std::rc::Rc;
use std::time::Duration;

use super::access_record::AccessRecord;
use super::auth::{Caller, Payload};
use super::authorization::objects::{AuthorizedVersion, access_denied};
use super::body::{Body, ExpectedBody};
use super::error::{Code, S3Error};
use super::uri::escape;
use super::uri::target::{Query, Target};
use super::{Service, xml};
use crate::catalog::policy::Action;
use crate::catalog::{Bucket, Catalog, Tenant, TenantId, Versioning};
use crate::digest::Md5;
use crate::http::{BodyError, Exchange, Origin, Request};
use crate::runtime::{Buffer, Permit, clock};
use crate::store::{BLOCK, BodySource, FillStatus, Head, Store, StoreError};

/// Above the largest legal request: 1,000 keys to delete, with every byte escaped.
const MAX_XML_BYTES: usize = 8 << 20;
/// What the XML bodies of one core may take together, beyond the first block of each.
pub const XML_BLOCKS_PER_CORE: usize = 2 * MAX_XML_BYTES / BLOCK;

pub struct Call<'a, 'connection> {
    pub service: &'a Service,
    pub request: &'a Request,
    pub target: Target,
    /// `None` if the request is anonymous.
    pub caller: Option<Caller>,
    pub origin: Origin,
    /// The bucket's versioning, if a write or a delete is wanted under no other. Only the console sets it.
    pub expected_versioning: Option<Versioning>,
    pub idle_timeout: Duration,
    /// The body, until it is taken.
    pub unread_body: Option<(&'a mut Exchange<'connection>, Payload)>,
    /// Stands for what the operation keeps of its XML body.
    pub xml_memory: Vec<Permit>,
    pub record: &'a AccessRecord,
}

impl<'a, 'connection> Call<'a, 'connection> {
    pub fn store(&self) -> &'a Rc<Store> {
        &self.service.store
    }

    pub fn catalog(&self) -> &'a Catalog {
        &self.service.catalog
    }

    pub fn query(&self) -> &Query {
        &self.target.query
    }

    pub fn tenant(&self, id: TenantId) -> Result<Rc<Tenant>, S3Error> {
        self.catalog().snapshot().tenant(id).ok_or_else(access_denied)
    }

    /// Five seconds by default, which is well within any client's patience.
    pub fn keep_alive_interval(&self) -> Duration {
        (self.idle_timeout / 12).min(Duration::from_secs(5))
    }

    /// The object's URL.
    pub fn location(&self) -> String {
        let host = String::from_utf8_lossy(self.request.header("host").unwrap_or_default());
        let path = escape::IN_PATH.escape(self.target.path_after_host());
        format!(
            "{}://{host}{}",
            if self.origin.is_secure { "https" } else { "http" },
            String::from_utf8_lossy(&path)
        )
    }

    /// The version that the request names, for an operation that reads nothing else.
    pub async fn authorized_head(&self, action: Action) -> Result<(Rc<Bucket>, Box<Head>), S3Error> {
        let named = self.named()?;
        let AuthorizedVersion { version_ref, bucket } = self.authorize_read(&named, action).await?;
        Ok((bucket, self.store().head(version_ref).await.map_err(|error| self.lookup_error(&named, error))?))
    }

    /// As it is framed, if that is known.
    pub fn body_len(&self) -> Option<u64> {
        self.unread_body.as_ref()?.0.body_len()
    }

    pub fn body(&mut self, expected: ExpectedBody) -> Result<Body<'a, 'connection>, S3Error> {
        let (exchange, payload) = self.unread_body.take().expect("an operation takes its body once");
        Body::new(self.request, exchange, payload, expected)
    }

    /// Reads and verifies a body. It gives `None` for one of more than `largest` bytes.
    pub async fn read_body(
        &mut self,
        expected: ExpectedBody,
        max_bytes: usize,
    ) -> Result<Option<Vec<u8>>, S3Error> {
        let memory = &self.service.xml_memory;
        // However it trickles, a long body holds the core's shared memory for no longer than this.
        let deadline = clock::now() + self.idle_timeout;
        let mut body = self.body(expected)?;
        if body.len().is_some_and(|len| len > max_bytes as u64) {
            return Ok(None);
        }
        let (mut bytes, mut permits, mut buffer) = (Vec::new(), Vec::new(), Buffer::from_heap(BLOCK));
        loop {
            let filled;
            (buffer, filled) = body.fill(buffer, !permits.is_empty()).await?;
            if bytes.len() + buffer.len() > max_bytes {
                return Ok(None);
            }
            body.check_now(&buffer)?;
            bytes.extend_from_slice(&buffer);
            buffer.set_len(0);
            if filled == FillStatus::Ended {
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

    /// It gives `None` for an empty body.
    pub async fn optional_xml_body(
        &mut self,
        root: &str,
        expected: ExpectedBody,
    ) -> Result<Option<xml::Element>, S3Error> {
        let text = self.read_body(expected, MAX_XML_BYTES).await?.ok_or_else(|| {
            Code::MaxMessageLengthExceeded
                .because(format!("An XML body can have at most {} MiB.", MAX_XML_BYTES >> 20))
        })?;
        (!text.is_empty()).then(|| xml::parse(&text, root)).transpose()
    }

    /// An XML body that must be there.
    pub async fn xml_body(&mut self, root: &str) -> Result<xml::Element, S3Error> {
        let document = self.optional_xml_body(root, ExpectedBody::new(self.request, self.query())?).await?;
        document.ok_or_else(|| xml::malformed(format_args!("the body is empty, and must be <{root}>")))
    }
}
