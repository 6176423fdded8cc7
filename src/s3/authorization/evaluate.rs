//! Evaluates the access policies for one action. The `authorize_*` functions are built from these steps.

use std::cell::Cell;

use super::condition_context::{ConditionContext, condition_values};
use super::resource::Resource;
use crate::catalog::policy::{AccessRequest, Action, ConditionKey, Requester, StepBudget};
use crate::catalog::{Access, Bucket, Tags, Versioning};
use crate::s3::call::Call;
use crate::s3::error::{S3Error, access_denied};
use crate::schema::Head;
use crate::shard::StoreError;

/// Evaluates the policies for `action` on `resource`, which is `bucket`, `bucket/key` or `*`.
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

/// Evaluates the policies for `action` on an object. If the request names a version, the action's counterpart
/// for versions is evaluated, such as `GetObjectVersion` for `GetObject`.
pub fn evaluate_on(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
    context: ConditionContext<'_>,
) -> Access {
    let context = ConditionContext { version: resource.version, ..context };
    let access = |action| evaluate_policies(call, Some(&resource.bucket), action, resource.path, context);
    // In a bucket that never had versioning, the null version is the object itself. So `?versionId=null` must
    // not evade a Deny of the action on the object.
    if resource.version == Some("null")
        && resource.bucket.settings.versioning == Versioning::Never
        && access(action) == Access::ExplicitDeny
    {
        return Access::ExplicitDeny;
    }
    access(resource.action_for(action))
}

/// Like [`evaluate_on`], but returns `None` if a condition needs the version's existing tags.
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

/// Like [`evaluate_on`], but fetches the version's tags if a condition needs them. They are fetched at most
/// once, into `expected_tags`, so that all decisions of a request see the same tags.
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

/// Evaluates a further action on a version whose head has been read already. For example, a GET shows the
/// retention only to a caller who is also allowed `GetObjectRetention`.
pub fn evaluate_for_head(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    action: Action,
    head: &Head,
) -> Access {
    let context = ConditionContext { existing_tags: Some(&head.attributes.tags), ..Default::default() };
    evaluate_on(call, resource, action, context)
}

/// Whether the caller may list the bucket with this key as the prefix, and so could learn whether the key
/// exists.
pub fn may_list_key(call: &Call<'_, '_>, resource: &Resource<'_>) -> bool {
    let context = ConditionContext { listed_key: Some(resource.key()), ..ConditionContext::default() };
    evaluate_policies(call, Some(&resource.bucket), Action::ListBucket, &resource.bucket.name, context)
        == Access::Allowed
}

/// Fetches the version's head for a policy's conditions. Every error but a fault becomes `None`, because a
/// caller who is not yet authorized must not learn why there is no such version.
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

/// Fails with `AccessDenied` unless the access is allowed.
pub fn require(access: Access) -> Result<(), S3Error> {
    if access == Access::Allowed { Ok(()) } else { Err(access_denied()) }
}
