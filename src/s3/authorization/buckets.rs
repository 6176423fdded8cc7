//! Authorizes actions on a tenant or a bucket, and refuses early a caller whom no policy could allow.

use std::rc::Rc;

use super::condition_context::ConditionContext;
use super::evaluate::{evaluate_policies, requester, require};
use super::resource::{Resource, request_bucket};
use crate::catalog::policy::Action;
use crate::catalog::{Bucket, Tenant};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, access_denied};

/// Returns the request's bucket, if the caller may do `action` on it.
pub fn authorize_bucket(call: &Call<'_, '_>, action: Action) -> Result<Rc<Bucket>, S3Error> {
    authorize_bucket_with(call, action, ConditionContext::default())
}

/// Like [`authorize_bucket`], with more values for the policies' conditions.
pub fn authorize_bucket_with(
    call: &Call<'_, '_>,
    action: Action,
    context: ConditionContext<'_>,
) -> Result<Rc<Bucket>, S3Error> {
    let bucket = request_bucket(call)?;
    require(evaluate_policies(call, Some(&bucket), action, &bucket.name, context))?;
    Ok(bucket)
}

/// Authorizes an action that concerns no existing bucket, such as ListBuckets, whose `resource` is `*`.
/// Returns the caller's tenant.
pub fn authorize_tenant(call: &Call<'_, '_>, action: Action, resource: &str) -> Result<Rc<Tenant>, S3Error> {
    authorize_new_bucket(call, action, resource, ConditionContext::default())
}

/// Authorizes an action on a bucket that is about to be created, whose region and tags are in `context`.
/// Returns the caller's tenant.
pub fn authorize_new_bucket(
    call: &Call<'_, '_>,
    action: Action,
    name: &str,
    context: ConditionContext<'_>,
) -> Result<Rc<Tenant>, S3Error> {
    require(evaluate_policies(call, None, action, name, context))?;
    call.tenant(call.caller.as_ref().ok_or_else(access_denied)?.tenant)
}

/// Refuses a caller who could not create any bucket. The real decision needs the region and the tags, which
/// are in the body, and such a caller's body should not be read.
pub fn precheck_create_bucket(call: &Call<'_, '_>) -> Result<(), S3Error> {
    let might_allow = |requester| call.catalog().snapshot().might_allow_create_bucket(requester);
    requester(call).is_some_and(might_allow).then_some(()).ok_or_else(access_denied)
}

/// Refuses a caller to whom no policy could allow `action` on anything in the request's bucket. An operation
/// calls this before it reads a body that the real decision depends on. Success grants nothing.
pub fn precheck(call: &Call<'_, '_>, action: Action) -> Result<PerKeyAccess, S3Error> {
    let (bucket, snapshot) = (request_bucket(call)?, call.catalog().snapshot());
    let might_allow = |action| snapshot.might_allow(&bucket, requester(call), action);
    if !might_allow(action) && !might_allow(action.for_version()) {
        return Err(access_denied());
    }
    Ok(PerKeyAccess(bucket))
}

/// A bucket that has passed [`precheck`]. Each key in it must still be authorized.
pub struct PerKeyAccess(Rc<Bucket>);

impl PerKeyAccess {
    /// Names an object of the bucket, so that it can be authorized. `path` is `bucket/key`.
    pub fn resource<'a>(&self, path: &'a str, version: Option<&'a str>) -> Resource<'a> {
        Resource { bucket: self.0.clone(), path, version }
    }
}
