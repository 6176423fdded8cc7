//! A request that has been authenticated and routed, as an operation sees it.

use std::rc::Rc;

use super::auth::Caller;
use super::body::{Body, Expected};
use super::error::{Code, S3Error, not_implemented};
use super::target::{Query, Target, check_key};
use super::{Service, fields, xml};
use crate::catalog::{Bucket, Catalog, Tenant, TenantId};
use crate::http::{Exchange, Request};
use crate::runtime::{Buffer, Permit};
use crate::store::{BLOCK, Filled, ObjectName, Source, Store, StoreError};

/// Above the largest legal request: 1,000 keys to delete, with every byte escaped.
const LARGEST_XML: usize = 8 << 20;
/// What the XML bodies of one core may take together, beyond the first block of each.
pub const XML_BLOCKS_PER_CORE: usize = 2 * LARGEST_XML / BLOCK;

pub struct Call<'a, 'connection> {
    pub service: &'a Service,
    pub request: &'a Request,
    pub exchange: &'a mut Exchange<'connection>,
    pub target: Target,
    /// `None` if the request is anonymous.
    pub caller: Option<Caller>,
    /// Stands for what the operation keeps of its XML body.
    pub xml_memory: Vec<Permit>,
}

pub fn access_denied() -> S3Error {
    Code::AccessDenied.because("Access denied.")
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

    pub fn authorize_tenant(&self) -> Result<Rc<Tenant>, S3Error> {
        self.tenant(self.caller.as_ref().ok_or_else(access_denied)?.tenant)
    }

    /// The only way from a bucket's name to its id, without which the store does nothing.
    pub fn authorize_bucket(&self) -> Result<Rc<Bucket>, S3Error> {
        let name = self.target.bucket_and_key().0;
        let bucket = self.catalog().snapshot().bucket(name);
        let bucket =
            bucket.ok_or_else(|| S3Error::from(StoreError::NoSuchBucket).with("BucketName", name))?;
        let is_owner = self.caller.as_ref().is_some_and(|caller| caller.tenant == bucket.owner);
        let expected_owner = self.request.header("x-amz-expected-bucket-owner");
        if !is_owner
            || expected_owner.is_some_and(|expected| expected != fields::owner_id(bucket.owner).as_bytes())
        {
            return Err(access_denied());
        }
        Ok(bucket)
    }

    pub fn authorize_object(&self) -> Result<ObjectName, S3Error> {
        let (bucket, key) = (self.authorize_bucket()?, self.target.bucket_and_key().1);
        check_key(key)?;
        check_version(self.query().get("versionId"))?;
        Ok(ObjectName { bucket: bucket.id, key: key.into() })
    }

    pub fn body(&mut self, expected: Expected) -> Result<Body<'_, 'connection>, S3Error> {
        let signing = self.caller.take().ok_or_else(access_denied)?.payload;
        Body::new(self.request, self.exchange, signing, expected)
    }

    /// Reads and verifies a body of XML. It gives `None` for an empty one.
    pub async fn xml_body(
        &mut self,
        root: &str,
        expected: Expected,
    ) -> Result<Option<xml::Element>, S3Error> {
        let too_long = || {
            Code::MaxMessageLengthExceeded
                .because(format!("An XML body can have at most {} MiB.", LARGEST_XML >> 20))
        };
        let memory = &self.service.xml_memory;
        let mut body = self.body(expected)?;
        if body.len().is_some_and(|len| len > LARGEST_XML as u64) {
            return Err(too_long());
        }
        let (mut text, mut permits, mut buffer) = (Vec::new(), Vec::new(), Buffer::from_heap(BLOCK));
        loop {
            let filled;
            (buffer, filled) = body.fill(buffer, false).await?;
            if text.len() + buffer.len() > LARGEST_XML {
                return Err(too_long());
            }
            body.check_now(&buffer)?;
            text.extend_from_slice(&buffer);
            buffer.set_len(0);
            if filled == Filled::Ended {
                break;
            }
            permits.push(memory.try_acquire().ok_or(StoreError::Busy)?);
        }
        body.verify(|| crate::digest::Md5::of(&text))?;
        self.xml_memory = permits;
        (!text.is_empty()).then(|| xml::parse(&text, root)).transpose()
    }
}

/// Without versioning, every object is its key's `null` version.
pub fn check_version(version: Option<&str>) -> Result<(), S3Error> {
    match version {
        None | Some("null") => Ok(()),
        Some(_) => Err(not_implemented("versions other than null")),
    }
}
