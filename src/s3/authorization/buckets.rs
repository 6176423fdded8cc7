//! Authorizes actions on a tenant or a bucket, and refuses early a caller who can be allowed nothing.

use std::rc::Rc;

use super::condition_context::ConditionContext;
use super::evaluate::{evaluate_policies, requester, require};
use super::resource::{Resource, request_bucket};
use crate::catalog::policy::Action;
use crate::catalog::{Bucket, Tenant};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, access_denied};

pub fn authorize_bucket(call: &Call<'_, '_>, action: Action) -> Result<Rc<Bucket>, S3Error> {
    authorize_bucket_with(call, action, ConditionContext::default())
}

pub fn authorize_bucket_with(
    call: &Call<'_, '_>,
    action: Action,
    context: ConditionContext<'_>,
) -> Result<Rc<Bucket>, S3Error> {
    let bucket = request_bucket(call)?;
    require(evaluate_policies(call, Some(&bucket), action, &bucket.name, context))?;
    Ok(bucket)
}

/// For what concerns no bucket that exists: `resource` is a new one's name, or `*`.
pub fn authorize_tenant(call: &Call<'_, '_>, action: Action, resource: &str) -> Result<Rc<Tenant>, S3Error> {
    authorize_new_bucket(call, action, resource, ConditionContext::default())
}

/// For a new bucket, with the region and the tags in `facts`.
pub fn authorize_new_bucket(
    call: &Call<'_, '_>,
    action: Action,
    name: &str,
    context: ConditionContext<'_>,
) -> Result<Rc<Tenant>, S3Error> {
    require(evaluate_policies(call, None, action, name, context))?;
    call.tenant(call.caller.as_ref().ok_or_else(access_denied)?.tenant)
}

/// Turns away a caller who could create no bucket, before the body is read that says what kind it is to be.
pub fn precheck_create_bucket(call: &Call<'_, '_>) -> Result<(), S3Error> {
    let might_allow = |requester| call.catalog().snapshot().might_allow_create_bucket(requester);
    requester(call).is_some_and(might_allow).then_some(()).ok_or_else(access_denied)
}

/// Turns away at once a caller to whom no policy could grant the action on any key.
pub fn precheck(call: &Call<'_, '_>, action: Action) -> Result<PerKeyAccess, S3Error> {
    let (bucket, snapshot) = (request_bucket(call)?, call.catalog().snapshot());
    let might_allow = |action| snapshot.might_allow(&bucket, requester(call), action);
    if !might_allow(action) && !might_allow(action.for_version()) {
        return Err(access_denied());
    }
    Ok(PerKeyAccess(bucket))
}

/// A bucket in which each key needs its own permission.
pub struct PerKeyAccess(Rc<Bucket>);

impl PerKeyAccess {
    /// `path` is `bucket/key`.
    pub fn resource<'a>(&self, path: &'a str, version: Option<&'a str>) -> Resource<'a> {
        Resource { bucket: self.0.clone(), path, version }
    }
}
