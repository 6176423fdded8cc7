//! The operations on a bucket's public access block, and GetBucketPolicyStatus, which says whether its policy
//! is public.

use crate::catalog::policy::Action;
use crate::catalog::{BucketSetting, PublicAccessBlock};
use crate::http::Response;
use crate::s3::authorization::authorize_bucket;
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error};
use crate::s3::xml;

const ROOT: &str = "PublicAccessBlockConfiguration";
const FLAGS: [&str; 4] =
    ["BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"];

pub async fn get_public_access_block(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetBucketPublicAccessBlock)?;
    let block = bucket.settings.public_access_block.ok_or_else(|| {
        Code::NoSuchPublicAccessBlockConfiguration
            .because("The bucket has no block on public access.")
            .with("BucketName", &bucket.name)
    })?;
    let flags = [
        block.block_public_acls,
        block.ignore_public_acls,
        block.block_public_policy,
        block.restrict_public_buckets,
    ];
    let mut document = xml::Writer::new(ROOT);
    for (name, flag) in FLAGS.into_iter().zip(flags) {
        document.flag(name, flag);
    }
    Ok(document.into_body_of(Response::ok()))
}

pub async fn put_public_access_block(mut call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketPublicAccessBlock)?;
    let [block_acls, ignore_acls, block_policy, restrict] =
        call.xml_body(ROOT).await?.fields(FLAGS)?.map(|flag| flag.map_or(Ok(false), xml::Element::flag));
    let block = PublicAccessBlock {
        block_public_acls: block_acls?,
        ignore_public_acls: ignore_acls?,
        block_public_policy: block_policy?,
        restrict_public_buckets: restrict?,
    };
    call.catalog().configure_bucket(&bucket, BucketSetting::PublicAccessBlock(Some(block))).await?;
    Ok(Response::ok())
}

pub async fn delete_public_access_block(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::PutBucketPublicAccessBlock)?;
    call.catalog().configure_bucket(&bucket, BucketSetting::PublicAccessBlock(None)).await?;
    Ok(Response::no_content())
}

pub async fn get_bucket_policy_status(call: Call<'_, '_>) -> Result<Response, S3Error> {
    let bucket = authorize_bucket(&call, Action::GetBucketPolicyStatus)?;
    let is_public = call.catalog().snapshot().has_public_policy(&bucket);
    let mut document = xml::Writer::new("PolicyStatus");
    document.flag("IsPublic", is_public.ok_or_else(super::policy::no_policy)?);
    Ok(document.into_body_of(Response::ok()))
}
