//! Finds the bucket, key and version that a request names, before anything has been authorized.

use std::rc::Rc;

use crate::catalog::Bucket;
use crate::catalog::policy::Action;
use crate::s3::call::Call;
use crate::s3::error::{S3Error, access_denied};
use crate::s3::headers::versions;
use crate::s3::uri::check_key;
use crate::schema::ObjectName;
use crate::shard::StoreError;
use crate::shard::objects::VersionRef;

/// An object or a version that a request names. Its fields are private to `authorization`, so an operation
/// must have it authorized before it can use the store.
#[derive(Clone)]
pub struct Resource<'a> {
    pub(super) bucket: Rc<Bucket>,
    /// `bucket/key`
    pub(super) path: &'a str,
    pub(super) version: Option<&'a str>,
}

impl<'a> Resource<'a> {
    /// The object that the request's own path and query name.
    pub fn of_request(call: &'a Call<'_, '_>) -> Result<Self, S3Error> {
        Ok(Self {
            bucket: request_bucket(call)?,
            path: &call.target.path[1..],
            version: call.query().get("versionId"),
        })
    }

    /// The source of a copy. `path` is `bucket/key`, decoded.
    pub fn of_copy_source(
        call: &Call<'_, '_>,
        path: &'a str,
        version: Option<&'a str>,
    ) -> Result<Self, S3Error> {
        let name = path.split('/').next().unwrap_or(path);
        Ok(Self {
            bucket: bucket_with_expected_owner(call, name, "x-amz-source-expected-bucket-owner")?,
            path,
            version,
        })
    }

    pub(super) fn key(&self) -> &str {
        &self.path[self.bucket.name.len() + 1..]
    }

    pub(super) fn name(&self) -> Result<ObjectName, S3Error> {
        check_key(self.key())?;
        Ok(ObjectName { bucket: self.bucket.id, key: self.key().into() })
    }

    pub(super) fn version_ref(&self) -> Result<VersionRef, S3Error> {
        let version = self.version.map(|text| versions::parse_id("versionId", text)).transpose()?;
        Ok(VersionRef { name: self.name()?, version, expected_tags: None })
    }

    /// Returns the counterpart of `action` for versions if a version is named, and otherwise `action`.
    pub(super) fn action_for(&self, action: Action) -> Action {
        if self.version.is_some() { action.for_version() } else { action }
    }
}

pub fn request_bucket(call: &Call<'_, '_>) -> Result<Rc<Bucket>, S3Error> {
    bucket_with_expected_owner(call, call.target.bucket_and_key().0, "x-amz-expected-bucket-owner")
}

/// Looks up a bucket. If the request has the header `owner_header`, that must name the bucket's owner.
#[inline(always)]
fn bucket_with_expected_owner(
    call: &Call<'_, '_>,
    name: &str,
    owner_header: &str,
) -> Result<Rc<Bucket>, S3Error> {
    let bucket = call.catalog().snapshot().bucket(name);
    let bucket = bucket.ok_or_else(|| S3Error::from(StoreError::NoSuchBucket).with("BucketName", name))?;
    match call.request.header(owner_header) {
        Some(expected) if expected != bucket.owner.to_string().as_bytes() => Err(access_denied()),
        _ => Ok(bucket),
    }
}
