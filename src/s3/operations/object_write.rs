//! The steps that PutObject, PostObject, the copies and multipart uploads share to write an object or a part.

use std::rc::Rc;

use crate::catalog::{Bucket, Tags};
use crate::cipher::WrappingKey;
use crate::digest::Checksum;
use crate::http::Response;
use crate::runtime::boxed;
use crate::s3::authorization::{AuthorizedWrite, ConditionContext, authorize_write};
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{checksums, encryption, expiration, metadata, object_lock, versions};
use crate::schema::{Attributes, ETag, EncryptionKind, ObjectName, WrappedKey};
use crate::shard::objects::{NewObject, Preconditions, Written};
use crate::store::{ReceivedBody, Store};

pub const MAX_PUT_BYTES: u64 = 5 << 40;
/// AWS's limit for one PUT. Penstock accepts more, but warns, because such a client would fail at AWS.
const MAX_PORTABLE_PUT_BYTES: u64 = 5 << 30;

/// An authorized write of an object, as the request's headers describe it. Its body has not been read yet.
pub struct ObjectWrite {
    pub name: ObjectName,
    pub bucket: Rc<Bucket>,
    pub attributes: Attributes,
    pub customer_key: Option<WrappingKey>,
    pub preconditions: Preconditions,
}

impl ObjectWrite {
    /// Authorizes a write to the request's key, and builds the object's attributes from the headers.
    pub async fn authorize(call: &Call<'_, '_>, tags: Tags) -> Result<Self, S3Error> {
        // An error in the lock headers is reported only after the caller has been authorized.
        let lock = object_lock::from_headers(call.request);
        let mut attributes =
            Attributes { tags, lock: *lock.as_ref().unwrap_or(&Default::default()), ..Attributes::default() };
        let AuthorizedWrite { name, bucket, preconditions } =
            authorize_write(call, ConditionContext::for_write(&attributes)).await?;
        if object_lock::has_headers(call.request) {
            object_lock::require_lock(&bucket).and(lock)?;
        }
        let customer_key = call.customer_key()?;
        attributes.key = new_data_key(call, &bucket, customer_key.as_ref())?;
        attributes.properties = metadata::properties(call.request)?;
        attributes.reduced_redundancy = metadata::is_reduced_redundancy(call.request);
        Ok(Self { name, bucket, attributes, customer_key, preconditions })
    }

    /// Commits the received body as the key's current version, and builds the response.
    ///
    /// This is not an `async fn`: it destructures `self` before the async block, to keep every PUT's future
    /// small.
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
        let object =
            Box::new(NewObject { name, attributes, checksum, preconditions, reserved_version: None });
        async move {
            let Written { summary, version } = boxed(|| call.store().put(object, received)).await?;
            let key = call.target.bucket_and_key().1;
            let response = expiration::add_object_header(response, &bucket, key, &summary, &tags);
            Ok((metadata::add_etag(versions::add_new_id(response, version), summary.etag), summary.etag))
        }
    }
}

/// Streams the body of an object or a part into the store, and verifies it. Returns it ready to be committed,
/// with its checksum. A body that fails any check leaves nothing stored.
pub async fn receive_body(
    call: &mut Call<'_, '_>,
    name: &ObjectName,
    attributes: &Attributes,
    customer_key: Option<&WrappingKey>,
    expected: ExpectedBody,
) -> Result<(ReceivedBody, Option<Checksum>), S3Error> {
    let mut body = call.body(expected)?;
    let received = boxed(|| call.store().receive(name, attributes, customer_key, &mut body)).await?;
    let checksum = body.verify(|| received.md5())?;
    Ok((received, checksum))
}

/// Counts and logs a single write that is larger than AWS allows.
pub fn count_if_unportable(call: &Call<'_, '_>, size: u64) {
    if size > MAX_PORTABLE_PUT_BYTES {
        call.service.stats.borrow_mut().unportable_puts += 1;
        tracing::warn!(
            "{:?}: a single write of {size} bytes is above 5 GiB; a multipart upload is advised",
            &call.target.path[1..],
        );
    }
}

/// Creates the wrapped data key for a new object, or returns `None` if the object is not to be encrypted. The
/// request's headers decide first, then the bucket's default, then the node's setting.
pub fn new_data_key(
    call: &Call<'_, '_>,
    bucket: &Bucket,
    customer_key: Option<&WrappingKey>,
) -> Result<Option<WrappedKey>, S3Error> {
    let encryption = match (customer_key, call.request.header(encryption::SERVER_SIDE)) {
        (Some(_), _) if bucket.settings.replication.is_configured() => {
            return Err(Code::InvalidRequest
                .because("A bucket with replication takes no customer's key, since the node could not send the object."));
        }
        (Some(customer_key), _) => {
            return encryption::check_customer_key_allowed(bucket)
                .map(|()| Some(Store::new_customer_key(customer_key)));
        }
        (_, Some(algorithm)) => encryption::check_algorithm(encryption::SERVER_SIDE, algorithm)
            .map(|()| EncryptionKind::Requested)?,
        _ if bucket.settings.encrypts_by_default => EncryptionKind::Requested,
        _ if call.service.encrypts_all => EncryptionKind::NodeWide,
        _ => return Ok(None),
    };
    Ok(Some(call.store().new_key(encryption)))
}
