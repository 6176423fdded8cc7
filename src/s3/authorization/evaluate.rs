//! Evaluates the access policies for one action. The `authorize_*` functions are built from these steps.

use std::cell::Cell;

use super::condition_context::{ConditionContext, condition_values};
use super::resource::Resource;
use crate::catalog::policy::{AccessRequest, Action, ConditionKey, Requester, StepBudget};
use crate::catalog::{Access, Bucket, Tags, Versioning};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, access_denied};
use crate::store::{Head, StoreError};

pub fn evaluate_policies(
    call: &Call<'_, '_>,
    bucket: Option<&Bucket>,
    action: Action,
    resource: &str,
    context: ConditionContext<'_>,
) -> Access {
    let (requester, values) =
        (requester(call), |key: &ConditionKey| condition_values(call, key, action, bucket, context));
    let access_request =
        AccessRequest { requester, action, resource, context: &values, budget: StepBudget::default() };
    call.catalog().snapshot().authorize(bucket, &access_request)
}

pub fn evaluate_on(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
    context: ConditionContext<'_>,
) -> Access {
    let context = ConditionContext { version: resource.version, ..context };
    let access = |action| evaluate_policies(call, Some(&resource.bucket), action, resource.path, context);
    // Without versioning that is the object itself, so what is denied of the object stays denied.
    if resource.version == Some("null")
        && resource.bucket.settings.versioning == Versioning::Never
        && access(action) == Access::ExplicitDeny
    {
        return Access::ExplicitDeny;
    }
    access(resource.action_for(action))
}

/// It gives `None` if a condition asks for the version's tags.
pub fn evaluate_without_tags(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
    context: ConditionContext<'_>,
) -> Option<Access> {
    let wants_tags = Cell::new(false);
    let context = ConditionContext { wants_existing_tags: Some(&wants_tags), ..context };
    let access = evaluate_on(call, resource, action, context);
    (!wants_tags.get()).then_some(access)
}

/// The tags are fetched at most once into `tagged`, so all of a request's decisions see the same.
pub async fn evaluate_with_tags(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
    context: ConditionContext<'_>,
    expected_tags: &mut Option<Tags>,
) -> Result<Access, S3Error> {
    if let Some(access) = evaluate_without_tags(call, resource, action, context) {
        return Ok(access);
    }
    if expected_tags.is_none() {
        *expected_tags = Some(
            Box::pin(find_head(call, resource)).await?.map(|head| head.attributes.tags).unwrap_or_default(),
        );
    }
    let context = ConditionContext { existing_tags: expected_tags.as_ref(), ..context };
    Ok(evaluate_on(call, resource, action, context))
}

/// For what an operation shows only to those who have a further action.
pub fn evaluate_for_head(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
    head: &Head,
) -> Access {
    let context = ConditionContext { existing_tags: Some(&head.attributes.tags), ..Default::default() };
    evaluate_on(call, resource, action, context)
}

pub fn may_list_key(call: &Call<'_, '_>, resource: &Resource<'_>) -> bool {
    let context = ConditionContext { listed_key: Some(resource.key()), ..ConditionContext::default() };
    evaluate_policies(call, Some(&resource.bucket), Action::ListBucket, &resource.bucket.name, context)
        == Access::Allowed
}

/// Why there is no such version is not told before anything has been granted.
pub async fn find_head(call: &Call<'_, '_>, resource: &Resource<'_>) -> Result<Option<Box<Head>>, S3Error> {
    let Ok(version_ref) = resource.version_ref() else { return Ok(None) };
    match call.store().head(version_ref).await {
        Err(StoreError::Fault(fault)) => Err(fault.into()),
        found => Ok(found.ok()),
    }
}

pub fn requester<'a>(call: &'a Call<'_, '_>) -> Option<Requester<'a>> {
    call.caller.as_ref().map(|caller| Requester { tenant: caller.tenant, user: caller.user.as_deref() })
}

pub fn require(access: Access) -> Result<(), S3Error> {
    if access == Access::Allowed { Ok(()) } else { Err(access_denied()) }
}
