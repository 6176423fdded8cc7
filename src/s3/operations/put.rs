//! PutObject.

use crate::digest::Checksum;
use crate::http::Response;
use crate::s3::body::Expected;
use crate::s3::call::Call;
use crate::s3::error::S3Error;
use crate::s3::{checksums, metadata};
use crate::store::{Attributes, ObjectName, Received};

const LARGEST_PUT: u64 = 5 << 40;
/// AWS takes no more in one PUT, so a client that sends more works only here.
const LARGEST_PORTABLE_PUT: u64 = 5 << 30;

pub async fn put_object(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let name = call.authorize_object()?;
    let attributes = metadata::attributes(&call)?;
    let expected = Expected::new(call.request, call.query())?.at_most(LARGEST_PUT);
    let (received, checksum) = receive(&mut call, &name, &attributes, expected).await?;
    if received.size() > LARGEST_PORTABLE_PUT {
        tracing::warn!(
            "{:?}: a single PUT of {} bytes is above 5 GiB; a multipart upload is advised",
            &call.target.path[1..],
            received.size()
        );
    }

    let mut response = metadata::add_encryption(Response::ok(), attributes.key.is_some());
    if checksum.is_some() {
        response = checksums::add_header(response, checksum.as_ref())
            .header("x-amz-checksum-type", checksums::type_name(false));
    }
    let summary = call.store().put(name, received, attributes, checksum).await?;
    Ok(metadata::add_etag(response, summary.etag))
}

/// Takes in the body of an object or a part. A body that fails any check stores nothing.
pub async fn receive(
    call: &mut Call<'_, '_>,
    name: &ObjectName,
    attributes: &Attributes,
    expected: Expected,
) -> Result<(Received, Option<Checksum>), S3Error> {
    let store = call.store();
    let mut body = call.body(expected)?;
    let received = store.receive(name, attributes, &mut body).await?;
    let checksum = body.verify(|| received.md5())?;
    Ok((received, checksum))
}
