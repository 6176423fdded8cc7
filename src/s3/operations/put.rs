//! PutObject.

use crate::catalog::Bucket;
use crate::cipher::WrappingKey;
use crate::digest::Checksum;
use crate::http::Response;
use crate::s3::authorize::Writable;
use crate::s3::body::Expected;
use crate::s3::call::Call;
use crate::s3::error::S3Error;
use crate::s3::{checksums, encryption, metadata};
use crate::store::{Attributes, ObjectName, Received};

const LARGEST_PUT: u64 = 5 << 40;
/// AWS takes no more in one PUT, so a client that sends more works only here.
const LARGEST_PORTABLE_PUT: u64 = 5 << 30;

pub async fn put_object(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let Writable { name, bucket, terms } = call.authorize_write()?;
    let (attributes, customer) = new_attributes(&call, &bucket)?;
    let expected = Expected::new(call.request, call.query())?.at_most(LARGEST_PUT);
    let (received, checksum) = receive(&mut call, &name, &attributes, customer.as_ref(), expected).await?;
    if received.size() > LARGEST_PORTABLE_PUT {
        tracing::warn!(
            "{:?}: a single PUT of {} bytes is above 5 GiB; a multipart upload is advised",
            &call.target.path[1..],
            received.size()
        );
    }

    let mut response = encryption::add_headers(Response::ok(), &attributes, call.request);
    if checksum.is_some() {
        response = checksums::add_header(response, checksum.as_ref())
            .header("x-amz-checksum-type", checksums::type_name(false));
    }
    let summary = call.store().put(name, received, attributes, checksum, terms).await?;
    Ok(metadata::add_etag(response, summary.etag))
}

/// With the customer's key, if the request has one.
pub fn new_attributes(
    call: &Call<'_, '_>,
    bucket: &Bucket,
) -> Result<(Attributes, Option<WrappingKey>), S3Error> {
    let customer = encryption::customer_key(call)?;
    let key = encryption::new_key(call, bucket, customer.as_ref())?;
    Ok((Attributes { properties: metadata::properties(call.request)?, key }, customer))
}

/// Takes in the body of an object or a part. A body that fails any check stores nothing.
pub async fn receive(
    call: &mut Call<'_, '_>,
    name: &ObjectName,
    attributes: &Attributes,
    customer: Option<&WrappingKey>,
    expected: Expected,
) -> Result<(Received, Option<Checksum>), S3Error> {
    let store = call.store();
    let mut body = call.body(expected)?;
    let received = store.receive(name, attributes, customer, &mut body).await?;
    let checksum = body.verify(|| received.md5())?;
    Ok((received, checksum))
}
