//! The operations on the tags of objects and of buckets.

use crate::catalog::policy::Action;
use crate::catalog::{BucketSetting, Tags};
use crate::http::Response;
use crate::s3::authorization::{
    AuthorizedVersion, ConditionContext, Resource, authorize_bucket, authorize_bucket_with,
    authorize_version, may_overwrite, precheck,
};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::headers::{replication, tags, versions};
use crate::shard::StoreError;
use crate::shard::objects::MetadataUpdate;

pub async fn get_object_tagging(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let AuthorizedVersion { version_ref, bucket } = authorize_version(
        &call,
        &Resource::of_request(&call)?,
        Action::GetObjectTagging,
        ConditionContext::default(),
    )
    .await?;
    let head = call.store().head(version_ref).await?;
    Ok(tags::into_document(
        &head.attributes.tags,
        versions::add_header(Response::ok(), versions::ID, &bucket, head.version.id),
    ))
}

pub async fn put_object_tagging(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    precheck(&call, Action::PutObjectTagging)?;
    let tags = tags::from_document(&call.xml_body("Tagging").await?, Tags::MAX_PER_OBJECT)?;
    set_on_object(&call, Action::PutObjectTagging, tags, Response::ok()).await
}

pub async fn delete_object_tagging(call: Call<'_, '_>) -> Result<Response, S3Error> {
    set_on_object(&call, Action::DeleteObjectTagging, Tags::default(), Response::no_content()).await
}

async fn set_on_object(
    call: &Call<'_, '_>,
    action: Action,
    tags: Tags,
    response: Response,
) -> Result<Response, S3Error> {
    let (resource, context) = (
        Resource::of_request(call)?,
        ConditionContext { new_tags: Some(&tags), ..ConditionContext::default() },
    );
    let AuthorizedVersion { mut version_ref, bucket } =
        authorize_version(call, &resource, action, context).await?;
    // As in StorageGRID, a policy that denies overwriting an object also protects its tags.
    if !may_overwrite(call, &resource, context, &mut version_ref).await? {
        return Err(StoreError::OverwriteDenied.into());
    }
    let update = MetadataUpdate::Tags(tags, replication::via(call.request, call.store(), &bucket)?);
    let version = call
        .store()
        .update_metadata_as_of(version_ref, update, replication::change_time(call.request)?)
        .await?;
    Ok(versions::add_header(response, versions::ID, &bucket, version))
}

pub async fn get_bucket_tagging(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetBucketTagging)?;
    if bucket.settings.tags.is_empty() {
        return Err(Code::NoSuchTagSet.because("The bucket has no tags."));
    }
    Ok(tags::into_document(&bucket.settings.tags, Response::ok()))
}

pub async fn put_bucket_tagging(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    precheck(&call, Action::PutBucketTagging)?;
    let tags = tags::from_document(&call.xml_body("Tagging").await?, Tags::MAX_PER_BUCKET)?;
    let context = ConditionContext { new_bucket_tags: Some(&tags), ..ConditionContext::default() };
    let bucket = authorize_bucket_with(&call, Action::PutBucketTagging, context)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Tags(tags)).await?;
    Ok(Response::no_content())
}

pub async fn delete_bucket_tagging(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketTagging)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::Tags(Tags::default())).await?;
    Ok(Response::no_content())
}
