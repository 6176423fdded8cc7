//! Authorizes writes and deletes, and builds the preconditions that the shard checks when it commits them.

use std::rc::Rc;

use super::buckets::precheck;
use super::condition_context::{ConditionContext, UploadHeaders};
use super::evaluate::{evaluate_on, evaluate_with_tags, evaluate_without_tags, find_head, require};
use super::resource::Resource;
use super::versions::authorize_version;
use crate::catalog::policy::Action;
use crate::catalog::{Access, Bucket};
use crate::s3::call::Call;
use crate::s3::error::{Code, S3Error, access_denied};
use crate::s3::headers::{acl, conditions, encryption, replication};
use crate::schema::{DataId, EncryptionKind, ObjectName, Replica, Upload};
use crate::shard::StoreError;
use crate::shard::objects::{ETagMatch, Preconditions, VersionRef};

/// A key that the caller may write, provided that the preconditions hold at the commit.
pub struct AuthorizedWrite {
    pub name: ObjectName,
    pub bucket: Rc<Bucket>,
    pub preconditions: Preconditions,
}

/// Authorizes a new object or multipart upload at the request's key. Tags, a retention and a legal hold in
/// `context` each need their own permission too.
pub async fn authorize_write(
    call: &Call<'_, '_>,
    context: ConditionContext<'_>,
) -> Result<AuthorizedWrite, S3Error> {
    let resource = Resource::of_request(call)?;
    for (is_needed, action) in [
        (context.new_tags.is_some_and(|tags| !tags.is_empty()), Action::PutObjectTagging),
        (context.new_lock.retention.is_some(), Action::PutObjectRetention),
        (context.new_lock.legal_hold.is_some(), Action::PutObjectLegalHold),
    ] {
        if is_needed {
            require(evaluate_on(call, &resource, action, context))?;
        }
    }
    let write = authorize_put(call, resource, context).await?;
    acl::check_headers(call.request, &write.bucket).map(|()| write)
}

/// Authorizes UploadPart, UploadPartCopy or CompleteMultipartUpload. These don't repeat the headers that a
/// policy may require, so the conditions see those that the upload was created with.
///
/// The returned upload is `None` if it doesn't exist, or has been completed already. An invalid `id` is
/// reported only to a caller who is authorized.
pub async fn authorize_upload(
    call: &Call<'_, '_>,
    id: Result<DataId, S3Error>,
    copy_source: Option<&str>,
) -> Result<(AuthorizedWrite, DataId, Option<Upload>), S3Error> {
    let resource = precheck(call, Action::PutObject).and(Resource::of_request(call))?;
    let (Ok(name), &Ok(known)) = (resource.name(), &id) else {
        return Ok((authorize_put(call, resource, ConditionContext::default()).await?, id?, None));
    };
    let found = call.store().find_upload(name.clone(), known).await;
    let receipt = match found {
        Ok(_) => None,
        Err(_) => call.store().find_receipt(name, known).await.ok().flatten(),
    };
    let attributes = found.as_ref().map(|upload| &upload.attributes).ok();
    let context = match attributes.or(receipt.as_ref().map(|receipt| &receipt.attributes)) {
        Some(attributes) => UploadHeaders::equivalents(attributes)
            .map(|upload| ConditionContext {
                upload: Some(upload),
                copy_source,
                ..ConditionContext::for_write(attributes)
            })
            .find(|&context| evaluate_on(call, &resource, Action::PutObject, context) == Access::Allowed)
            .ok_or_else(access_denied)?,
        None => ConditionContext::default(),
    };
    let write = authorize_put(call, resource, context).await?;
    // An SSE-C upload that began before the bucket blocked SSE-C can only be aborted.
    if attributes.is_some_and(|upload| upload.encryption() == Some(EncryptionKind::Customer)) {
        encryption::check_customer_key_allowed(&write.bucket)?;
    }
    match found {
        Err(StoreError::NoSuchUpload) => Ok((write, id?, None)),
        found => Ok((write, id?, Some(found?))),
    }
}

/// Authorizes an action on the uploads of the request's key, such as aborting one or listing its parts.
pub fn authorize_key(call: &Call<'_, '_>, action: Action) -> Result<(ObjectName, Rc<Bucket>), S3Error> {
    let resource = Resource::of_request(call)?;
    require(evaluate_on(call, &resource, action, ConditionContext::default()))?;
    Ok((resource.name()?, resource.bucket))
}

/// Authorizes the deletion of an object or a version. Only a caller of the bucket's own tenant can delete a
/// version by its id, whatever the policies say.
pub async fn authorize_delete(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    if_match: Option<ETagMatch>,
) -> Result<(VersionRef, Preconditions), S3Error> {
    if resource.version.is_some()
        && call.caller.as_ref().is_none_or(|caller| caller.tenant != resource.bucket.owner)
    {
        return Err(access_denied());
    }
    let context = ConditionContext { if_match: if_match.as_ref(), ..ConditionContext::default() };
    let mut version_ref = authorize_version(call, resource, Action::DeleteObject, context).await?.version_ref;
    let bypass_governance = bypasses_governance(call, resource, context, &mut version_ref).await?;
    let via = replication::via(call.request, call.store(), &resource.bucket)?;
    let (replica, versioning) = (replica_of(call)?, call.expected_versioning);
    let preconditions =
        Preconditions { if_match, bypass_governance, replica, via, versioning, ..Preconditions::default() };
    if preconditions.replica.is_some() && resource.version.is_some() {
        return Err(Code::InvalidRequest.because("The deletion of a version is never replicated."));
    }
    if compares_etags(&preconditions) {
        let context = ConditionContext::default();
        require(
            evaluate_with_tags(call, resource, Action::GetObject, context, &mut version_ref.expected_tags)
                .await?,
        )?;
    }
    Ok((version_ref, preconditions))
}

/// Whether no policy denies StorageGRID's `PutOverwriteObject`. If the decision needs the version's tags,
/// they are added to `version_ref`, so that the store checks that they haven't changed.
pub async fn may_overwrite(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    context: ConditionContext<'_>,
    version_ref: &mut VersionRef,
) -> Result<bool, S3Error> {
    let access = evaluate_with_tags(
        call,
        resource,
        Action::PutOverwriteObject,
        context,
        &mut version_ref.expected_tags,
    )
    .await?;
    Ok(access != Access::ExplicitDeny)
}

/// Whether the request asks to bypass a governance retention, and is allowed to. If the decision needs the
/// version's tags, they are added to `version_ref`, so that the store checks that they haven't changed.
pub async fn bypasses_governance(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    context: ConditionContext<'_>,
    version_ref: &mut VersionRef,
) -> Result<bool, S3Error> {
    let (header, action) =
        (call.request.header("x-amz-bypass-governance-retention"), Action::BypassGovernanceRetention);
    Ok(header.is_some_and(|value| value.eq_ignore_ascii_case(b"true"))
        && evaluate_with_tags(call, resource, action, context, &mut version_ref.expected_tags).await?
            == Access::Allowed)
}

/// Authorizes `PutObject`, and builds the preconditions from the request's headers and from
/// `PutOverwriteObject`.
async fn authorize_put(
    call: &Call<'_, '_>,
    resource: Resource<'_>,
    context: ConditionContext<'_>,
) -> Result<AuthorizedWrite, S3Error> {
    require(evaluate_on(call, &resource, Action::PutObject, context))?;
    let via = replication::via(call.request, call.store(), &resource.bucket)?;
    let (replica, versioning) = (replica_of(call)?, call.expected_versioning);
    let mut preconditions =
        Preconditions { replica, via, versioning, ..conditions::write_preconditions(call.request) };
    if compares_etags(&preconditions) {
        match evaluate_without_tags(call, &resource, Action::GetObject, ConditionContext::default()) {
            Some(access) => require(access)?,
            None => Box::pin(authorize_comparison_by_tags(call, &resource, &mut preconditions)).await?,
        }
    }
    preconditions.must_not_overwrite =
        match evaluate_without_tags(call, &resource, Action::PutOverwriteObject, context) {
            Some(access) => access == Access::ExplicitDeny,
            // The decision depends on the current object's tags. If there is no object now, overwriting is
            // forbidden, because one that appears before the commit would have tags that nobody has checked.
            None => Box::pin(find_head(call, &resource)).await?.is_none_or(|head| {
                let context = ConditionContext { existing_tags: Some(&head.attributes.tags), ..context };
                preconditions.expected_tags = Some(head.attributes.tags.clone());
                evaluate_on(call, &resource, Action::PutOverwriteObject, context) == Access::ExplicitDeny
            }),
        };
    Ok(AuthorizedWrite { name: resource.name()?, bucket: resource.bucket, preconditions })
}

/// Authorizes a write's ETag condition when the right to read depends on the object's tags. The condition is
/// narrowed so that it can match only the object whose tags were checked.
async fn authorize_comparison_by_tags(
    call: &Call<'_, '_>,
    resource: &Resource<'_>,
    preconditions: &mut Preconditions,
) -> Result<(), S3Error> {
    let head = find_head(call, resource).await?;
    let existing_tags = head.as_ref().map(|head| &head.attributes.tags);
    let context = ConditionContext { existing_tags, ..ConditionContext::default() };
    require(evaluate_on(call, resource, Action::GetObject, context))?;
    if let Some(ETagMatch::OneOf(etags)) = &mut preconditions.if_match {
        etags.retain(|&etag| head.as_ref().is_some_and(|head| head.summary.etag == etag));
    }
    match preconditions.if_none_match {
        Some(ETagMatch::OneOf(_)) => Err(access_denied()),
        _ => Ok(()),
    }
}

/// The replica that the request describes, if the caller may write replicas.
fn replica_of(call: &Call<'_, '_>) -> Result<Option<Box<Replica>>, S3Error> {
    if call.caller.as_ref().is_some_and(|caller| caller.writes_replicas) {
        replication::parse_replica(call.request)
    } else {
        Ok(None)
    }
}

/// Whether a condition names ETags. That lets the caller test guesses at the content, so it needs the right
/// to read.
fn compares_etags(preconditions: &Preconditions) -> bool {
    matches!(preconditions.if_match, Some(ETagMatch::OneOf(_)))
        || matches!(preconditions.if_none_match, Some(ETagMatch::OneOf(_)))
}
