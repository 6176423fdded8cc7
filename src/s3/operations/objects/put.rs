//! PutObject, and what other ways to write an object share with it.

use std::rc::Rc;

use crate::catalog::{Bucket, Tags};
use crate::cipher::WrappingKey;
use crate::digest::Checksum;
use crate::http::Response;
use crate::runtime::boxed;
use crate::s3::authorization::condition_context::ConditionContext;
use crate::s3::authorization::objects::AuthorizedWrite;
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{checksums, encryption, expiration, metadata, object_lock, tags, versions};
use crate::store::{Attributes, ETag, NewObject, ObjectName, Preconditions, ReceivedBody, Written};

pub const MAX_PUT_BYTES: u64 = 5 << 40;
/// AWS takes no more in one PUT, so a client that sends more works only here.
const MAX_PORTABLE_PUT_BYTES: u64 = 5 << 30;
/// A shorter body costs less to take in than a look at its key costs.
const EARLY_CHECK_MIN_BYTES: u64 = 64 << 10;

pub async fn put_object(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let new = ObjectWrite::authorize(&call, tags::from_header(call.request)?).await?;
    let expected = ExpectedBody::new(call.request, call.query())?.with_max_size(MAX_PUT_BYTES);
    if object_lock::has_headers(call.request) && !expected.has_digest() {
        return Err(Code::InvalidRequest
            .because("A PUT with a lock header needs Content-MD5 or an x-amz-checksum-* header."));
    }
    if call.body_len().is_none_or(|len| len > EARLY_CHECK_MIN_BYTES) {
        call.store().check_preconditions(&new.name, &new.preconditions).await?;
    }
    let (received, checksum) =
        receive(&mut call, &new.name, &new.attributes, new.customer.as_ref(), expected).await?;
    Ok(new.commit(&call, received, checksum).await?.0)
}

/// An object that the caller may write, as the request's headers describe it.
pub struct ObjectWrite {
    pub name: ObjectName,
    pub bucket: Rc<Bucket>,
    pub attributes: Attributes,
    pub customer: Option<WrappingKey>,
    preconditions: Preconditions,
}

impl ObjectWrite {
    pub async fn authorize(call: &Call<'_, '_>, tags: Tags) -> Result<Self, S3Error> {
        let lock = object_lock::from_headers(call.request);
        let mut attributes =
            Attributes { tags, lock: *lock.as_ref().unwrap_or(&Default::default()), ..Attributes::default() };
        let AuthorizedWrite { name, bucket, preconditions } =
            call.authorize_write(ConditionContext::writing(&attributes)).await?;
        if object_lock::has_headers(call.request) {
            object_lock::require_lock(&bucket).and(lock)?;
        }
        let customer = encryption::customer_key(call)?;
        attributes.key = encryption::new_key(call, &bucket, customer.as_ref())?;
        attributes.properties = metadata::properties(call.request)?;
        attributes.reduced_redundancy = metadata::is_reduced_redundancy(call.request);
        Ok(Self { name, bucket, attributes, customer, preconditions })
    }

    /// It gives up its parts at once, since every PUT's future has room for this one.
    pub fn commit(
        self,
        call: &Call<'_, '_>,
        received: ReceivedBody,
        checksum: Option<Checksum>,
    ) -> impl Future<Output = Result<(Response, ETag), S3Error>> {
        let Self { name, bucket, attributes, preconditions, .. } = self;
        count_if_unportable(call, received.size());
        let mut response = encryption::add_headers(Response::ok(), &attributes, call.request);
        if checksum.is_some() {
            response = checksums::add_header(response, checksum.as_ref())
                .header("x-amz-checksum-type", checksums::type_name(false));
        }
        let tags = attributes.tags.clone();
        let object = Box::new(NewObject {
            name,
            attributes,
            checksum,
            preconditions: preconditions,
            reserved_version: None,
        });
        async move {
            let Written { summary, version } = boxed(|| call.store().put(object, received)).await?;
            let key = call.target.bucket_and_key().1;
            let response = expiration::add_object_header(response, &bucket, key, &summary, &tags);
            Ok((metadata::add_etag(versions::add_new_id(response, version), summary.etag), summary.etag))
        }
    }
}

pub fn count_if_unportable(call: &Call<'_, '_>, size: u64) {
    if size > MAX_PORTABLE_PUT_BYTES {
        call.service.stats.borrow_mut().unportable_puts += 1;
        tracing::warn!(
            "{:?}: a single write of {size} bytes is above 5 GiB; a multipart upload is advised",
            &call.target.path[1..],
        );
    }
}

/// Takes in the body of an object or a part. A body that fails any check stores nothing.
pub async fn receive(
    call: &mut Call<'_, '_>,
    name: &ObjectName,
    attributes: &Attributes,
    customer: Option<&WrappingKey>,
    expected: ExpectedBody,
) -> Result<(ReceivedBody, Option<Checksum>), S3Error> {
    let mut body = call.body(expected)?;
    let received = boxed(|| call.store().receive(name, attributes, customer, &mut body)).await?;
    let checksum = body.verify(|| received.md5())?;
    Ok((received, checksum))
}
