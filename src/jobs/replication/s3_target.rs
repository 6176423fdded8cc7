//! S3 replication: sends a version to any S3 service, as an ordinary write.
//!
//! A repeated write would add a second version on the target. So after an attempt whose outcome is unknown,
//! the next one first looks at what the target has.

use super::source::SourceVersion;
use crate::jobs::outbox::{Attempt, Transfer, headers};
use crate::remote::{Error, Headers, Method, RemoteClient, Request, Response};
use crate::schema::{Head, Via};
use crate::shard::objects::find_next_older;
use crate::store::ReadPurpose;

const USER_METADATA_PREFIX: &str = "x-amz-meta-";

fn has_same_metadata(response: &Response, head: &Head) -> bool {
    let properties = || head.attributes.properties.iter();
    // A service may return this date in another format.
    let may_be_reformatted = |name: &str| name == "Expires";
    response.count_headers(USER_METADATA_PREFIX)
        == properties().filter(|(name, _)| name.starts_with(USER_METADATA_PREFIX)).count()
        && properties().all(|(name, value)| may_be_reformatted(name) || response.has_header(name, value))
}

/// Whether the target has refused a change because the change came from it or through it. It then already has
/// the change.
fn is_loop(error: &Error) -> bool {
    error.has_code("MirrorLoop")
}

/// Deletes the key on the target, but only if its bucket has versioning. Otherwise the delete would
/// destroy the copy.
pub async fn send_marker(attempt: &Attempt<'_>, client: &RemoteClient, key: &str) -> Result<(), Error> {
    if client.is_versioned().await? && !(attempt.is_in_doubt && client.has_delete_marker(key).await?) {
        let request =
            Request::new(Method::DELETE, key).headers(&attempt.via_header(&attempt.loaded.entry.via));
        match client.send_once(&request).await {
            Err(error) if is_loop(&error) => {}
            sent => drop(sent?),
        }
    }
    Ok(())
}

/// Sends the body if the target lacks it, and the tags if they may differ. Returns the version's id on
/// the target, if that is known.
pub async fn send_version(
    attempt: &mut Attempt<'_>,
    client: &RemoteClient,
    key: &str,
    source: &SourceVersion,
) -> Result<Option<String>, Error> {
    let SourceVersion { object, state, storage_class, is_noncurrent } = source;
    let (mut target_version, origins) = (state.target_version_id.clone(), object.head.origins());
    if state.needs_body() {
        let transfer = Transfer::plan(attempt.context, client, key, object, ReadPurpose::Replication).await?;
        let are_tags_current;
        (target_version, are_tags_current) =
            match find_earlier_upload(attempt, client, key, source, &transfer).await? {
                Some(found) => {
                    let has_tags = found.header("x-amz-tagging-count").is_some_and(|count| count != "0");
                    let never_had_tags = object.head.attributes.tags.is_empty() && state.revision == 0;
                    (found.version().map(Into::into), never_had_tags && !has_tags)
                }
                None => {
                    let headers = headers::of_object(client, &object.head, storage_class.as_deref());
                    match transfer.send(attempt, state.revision, headers, Headers::default()).await {
                        Err(error) if is_loop(&error) => (None, origins.tags == origins.body),
                        sent => (sent?.version().map(Into::into), true),
                    }
                }
            };
        if are_tags_current {
            return Ok(target_version);
        }
    }
    // Without a version id, a request reaches the target's current version, which is right only if this
    // one is current too.
    let mut can_tag = target_version.is_some() || !is_noncurrent;
    // After a loop, the target has the version but hasn't told its id, and may have a newer version too.
    // So the tags are set only if its current version has this metadata and these bytes.
    if can_tag && target_version.is_none() && !origins.body.0.is_empty() {
        let head = Request::new(Method::HEAD, key).headers(&attempt.via_header(&origins.tags));
        match client.head_with(head).await {
            Ok(Some(response)) => {
                let transfer =
                    Transfer::plan(attempt.context, client, key, object, ReadPurpose::Replication).await?;
                can_tag =
                    has_same_metadata(&response, &object.head) && transfer.has_same_bytes(&response).await?;
                target_version = response.version().filter(|_| can_tag).map(Into::into);
            }
            // A 409 means that the tags have come through the target too, so it has them.
            Ok(None) | Err(Error::Status { status: 409, .. }) => can_tag = false,
            Err(error) if error.is_retryable() => return Err(error),
            // An access key that may only write can't make a HEAD request.
            Err(_) => {}
        }
    }
    if can_tag {
        let request = headers::tagging(key, &object.head.attributes.tags).version(target_version.as_deref());
        match client.send(&request.headers(&attempt.via_header(&origins.tags))).await {
            Err(error) if error.is_not_found() || is_loop(&error) => {}
            sent => drop(sent?),
        }
    }
    Ok(target_version)
}

/// If an earlier attempt may have delivered this version, checks whether the target's current version is
/// that one.
async fn find_earlier_upload(
    attempt: &Attempt<'_>,
    client: &RemoteClient,
    key: &str,
    SourceVersion { object, .. }: &SourceVersion,
    transfer: &Transfer<'_>,
) -> Result<Option<Response>, Error> {
    if !attempt.is_in_doubt {
        return Ok(None);
    }
    let head = Request::new(Method::HEAD, key).headers(&attempt.via_header(&Via::default()));
    let response = match client.head_with(head).await {
        // The ETag must be an MD5, or any other bytes of the same size would pass for these.
        Ok(Some(response)) if response.md5_etag().is_some() && has_same_metadata(&response, &object.head) => {
            response
        }
        Err(error) if error.is_retryable() => return Err(error),
        // The target has no such version, or the access key may only write and can't make a HEAD request.
        _ => return Ok(None),
    };
    // The previous version may have the same content, and must not be taken for this one.
    let older =
        find_next_older(&attempt.context.queue.shard, &attempt.loaded.entry.name, object.head.version)
            .await?;
    let older = older
        .as_ref()
        .and_then(|older| older.object()?.replication(attempt.loaded.remote)?.target_version_id.as_deref());
    let is_older = older.is_some() && older == response.version();
    Ok((!is_older && transfer.matches_size_and_etag(&response).await?).then_some(response))
}
