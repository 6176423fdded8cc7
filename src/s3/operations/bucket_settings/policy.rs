//! The operations on a bucket's access policy.

use crate::catalog::policy::{Action, AttachedTo};
use crate::catalog::{BucketSetting, CatalogError};
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::body::ExpectedBody;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};

pub(super) fn no_policy() -> S3Error {
    Code::NoSuchBucketPolicy.because("The bucket has no policy.")
}

pub async fn get_bucket_policy(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let policy = authorize_bucket(&call, Action::GetBucketPolicy)?.settings.policy.clone();
    let policy = policy.ok_or_else(no_policy)?;
    Ok(Response::ok().body("application/json", policy.into_bytes()))
}

pub async fn put_bucket_policy(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketPolicy)?;
    let refusal = |cause: String| S3Error::from(CatalogError::Refused(cause));
    let max_bytes = AttachedTo::Bucket(&bucket.name).max_policy_bytes();
    let expected = ExpectedBody::new(call.request, call.query())?;
    let bytes = call
        .read_body(expected, max_bytes)
        .await?
        .ok_or_else(|| refusal(format!("it has more than {max_bytes} bytes")))?;
    let text = String::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains('\0'))
        .ok_or_else(|| refusal("it is not in UTF-8".into()))?;
    // A byte-order mark is removed, because a client could not parse the JSON that it gets back with one.
    let text = text.trim_start_matches('\u{feff}').into();
    call.catalog().configure_bucket(&bucket, BucketSetting::Policy(Some(text))).await?;
    Ok(Response::no_content())
}

pub async fn delete_bucket_policy(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::DeleteBucketPolicy)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Policy(None)).await?;
    Ok(Response::no_content())
}
