//! Authorizes an action on an existing version, such as a read, and decides who may learn that a key is
//! missing.

use std::rc::Rc;

use super::condition_context::ConditionContext;
use super::evaluate::{evaluate_with_tags, may_list_key, require};
use super::resource::Resource;
use crate::catalog::Bucket;
use crate::catalog::policy::Action;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, access_denied};
use crate::schema::Head;
use crate::shard::StoreError;
use crate::shard::objects::VersionRef;

/// A version on which the caller may do the action that was authorized. It may not exist.
pub struct AuthorizedVersion {
    pub version_ref: VersionRef,
    pub bucket: Rc<Bucket>,
}

/// Authorizes `action` on a version. If a condition needs the version's tags, they are fetched and put in the
/// result's `VersionRef`, so that the store refuses the request if the tags have changed in the meantime.
pub async fn authorize_version(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
    context: ConditionContext<'_>,
) -> Result<AuthorizedVersion, S3Error> {
    let mut expected_tags = None;
    require(evaluate_with_tags(call, resource, action, context, &mut expected_tags).await?)?;
    Ok(AuthorizedVersion {
        version_ref: VersionRef { expected_tags, ..resource.version_ref()? },
        bucket: resource.bucket.clone(),
    })
}

/// Like [`authorize_version`], with S3's rule for reads: a caller who may list the key learns that it is
/// missing, even without the right to read it.
pub async fn authorize_read(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
) -> Result<AuthorizedVersion, S3Error> {
    match authorize_version(call, resource, action, ConditionContext::default()).await {
        Err(refusal) if refusal.code() == Code::AccessDenied && may_list_key(call, resource) => {
            match Box::pin(call.store().head(resource.version_ref()?)).await {
                Err(missing) if is_missing(&missing) => Err(lookup_error(call, resource, missing)),
                _ => Err(refusal),
            }
        }
        decided => decided,
    }
}

/// Authorizes a read of the version that the request names, and fetches its head. For operations that need no
/// data.
pub async fn authorized_head(
    call: &Call<'_, '_>,
    action: Action,
) -> Result<(Rc<Bucket>, Box<Head>), S3Error> {
    let resource = Resource::of_request(call)?;
    let AuthorizedVersion { version_ref, bucket } = authorize_read(call, &resource, action).await?;
    Ok((bucket, call.store().head(version_ref).await.map_err(|error| lookup_error(call, &resource, error))?))
}

/// Converts the store's error from looking up a version. A missing version is reported only to a caller who
/// may list the key. Anyone else gets `AccessDenied`.
pub fn lookup_error(call: &Call<'_, '_>, resource: &Resource<'_>, error: StoreError) -> S3Error {
    let error = match error {
        error if is_missing(&error) && !may_list_key(call, resource) => return access_denied(),
        StoreError::NoSuchKey => S3Error::from(error).with_header("x-amz-delete-marker", "false".into()),
        StoreError::DeleteMarker(marker) if resource.version.is_none() => {
            S3Error::from(StoreError::NoSuchKey).with_delete_marker(marker)
        }
        error => error.into(),
    };
    error.with("Key", resource.key())
}

fn is_missing(error: &StoreError) -> bool {
    matches!(error, StoreError::NoSuchKey | StoreError::NoSuchVersion | StoreError::DeleteMarker(_))
}
