//! PutObject.

use crate::http::Response;
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{object_lock, tags};
use crate::s3::operations::object_write::{MAX_PUT_BYTES, ObjectWrite, receive_body};

/// For a body larger than this, the preconditions are also checked before it is received. A smaller body
/// costs less to receive than that extra lookup would.
const EARLY_CHECK_MIN_BYTES: u64 = 64 << 10;

pub async fn put_object(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let write = ObjectWrite::authorize(&call, tags::from_header(call.request)?).await?;
    let expected = ExpectedBody::new(call.request, call.query())?.with_max_size(MAX_PUT_BYTES);
    if object_lock::has_headers(call.request) && !expected.has_digest() {
        return Err(Code::InvalidRequest
            .because("A PUT with a lock header needs Content-MD5 or an x-amz-checksum-* header."));
    }
    if call.body_len().is_none_or(|len| len > EARLY_CHECK_MIN_BYTES) {
        call.store().check_preconditions(&write.name, &write.preconditions).await?;
    }
    let (received, checksum) =
        receive_body(&mut call, &write.name, &write.attributes, write.customer_key.as_ref(), expected)
            .await?;
    Ok(write.commit(&call, received, checksum).await?.0)
}
