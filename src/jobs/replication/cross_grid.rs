//! Cross-grid replication: sends a version to another Penstock, with its id and time. Because the id is
//! fixed, every request is safe to repeat.

use jiff::Timestamp;

use super::source::SourceVersion;
use crate::catalog::Retention;
use crate::jobs::outbox::{Attempt, Transfer, headers};
use crate::remote::{Error, Headers, Method, REPLICA_HEADER, RemoteClient, Request, Response};
use crate::schema::{DeleteMarker, Head, Replica, VersionId, VersionLock};
use crate::store::ReadPurpose;

fn retain_until(retention: Retention) -> String {
    format!("{:.3}", Timestamp::from_millisecond(retention.until.0 as i64).unwrap_or(Timestamp::MAX))
}

fn add_lock_headers(headers: &mut Headers, lock: VersionLock) {
    if let Some(retention) = lock.retention {
        headers.add("x-amz-object-lock-mode", retention.mode.name());
        headers.add("x-amz-object-lock-retain-until-date", retain_until(retention));
    }
    if let Some(on) = lock.legal_hold {
        headers.add("x-amz-object-lock-legal-hold", VersionLock::legal_hold_status(on));
    }
}

fn check_version_id(response: &Response, id: VersionId) -> Result<(), Error> {
    if response.version().unwrap_or("null") != id.to_string() {
        return Err(Error::Unsuitable("it has given the replica another version id".into()));
    }
    Ok(())
}

/// One request for each of the tags, the retention and the legal hold that has changed since the version was
/// written. Each carries the time of its change, so that the later change wins on both grids.
fn metadata_updates(key: &str, head: &Head) -> Vec<Request> {
    let (times, lock) = (
        head.remote_state.as_ref().map(|state| state.change_times).unwrap_or_default(),
        head.attributes.lock,
    );
    let put = |subresource, document| Request::new(Method::PUT, key).parameter(subresource, "").xml(document);
    let retention = lock.retention.map(|retention| {
        format!(
            "<Mode>{}</Mode><RetainUntilDate>{}</RetainUntilDate>",
            retention.mode.name(),
            retain_until(retention)
        )
    });
    let retention = format!("<Retention>{}</Retention>", retention.unwrap_or_default());
    let hold = format!(
        "<LegalHold><Status>{}</Status></LegalHold>",
        VersionLock::legal_hold_status(lock.legal_hold == Some(true))
    );
    let all = [
        (times.tags, headers::tagging(key, &head.attributes.tags)),
        (
            times.retention,
            put("retention", retention)
                .header("x-amz-bypass-governance-retention", times.bypassed_governance.to_string()),
        ),
        (times.legal_hold, put("legal-hold", hold)),
    ];
    let id = head.version.id.to_string();
    let changed = all
        .into_iter()
        .filter_map(|(time, request)| Some(request.header(REPLICA_HEADER, time?.0.to_string())));
    changed.map(|request| request.version(Some(&id))).collect()
}

pub async fn send_marker(client: &RemoteClient, key: &str, marker: DeleteMarker) -> Result<(), Error> {
    let replica = Replica { version: marker.version, modified: marker.modified, md5: None };
    let response =
        client.send(&Request::new(Method::DELETE, key).header(REPLICA_HEADER, replica.to_string())).await?;
    check_version_id(&response, marker.version.id)
}

/// Sends the body if the remote lacks it, and then any changes to the tags and the lock.
pub async fn send_version(
    attempt: &mut Attempt<'_>,
    client: &RemoteClient,
    key: &str,
    source: &SourceVersion,
) -> Result<(), Error> {
    let head = &source.object.head;
    if source.state.needs_body() {
        send_body(attempt, client, key, source).await?;
    }
    // These are sent even after the body, since the remote may already have had the version with older
    // tags or locks.
    let mut refusal = None;
    for request in metadata_updates(key, head) {
        match client.send(&request).await {
            Ok(_) => {}
            // The version has been deleted on the other grid, which that grid is free to do.
            Err(error) if error.is_not_found() => break,
            Err(error) if error.is_retryable() => return Err(error),
            // The remaining updates are still sent: a refused retention must not keep a legal hold from
            // being set.
            Err(error) => refusal = refusal.or(Some(error)),
        }
    }
    refusal.map_or(Ok(()), Err)
}

async fn send_body(
    attempt: &mut Attempt<'_>,
    client: &RemoteClient,
    key: &str,
    source: &SourceVersion,
) -> Result<(), Error> {
    let SourceVersion { object, state, storage_class, .. } = source;
    let (head, etag) = (&object.head, object.head.summary.etag);
    let transfer = Transfer::plan(attempt.context, client, key, object, ReadPurpose::Replication).await?;
    // A large version isn't sent again if an earlier attempt has delivered it. The null id proves nothing.
    if attempt.is_in_doubt
        && transfer.is_multipart
        && head.version.id != VersionId::Null
        && let Ok(Some(_)) = client.head(key, Some(&head.version.id.to_string())).await
    {
        return Ok(());
    }
    let md5 = (transfer.is_multipart && etag.parts == 0).then_some(etag.md5);
    let replica = Replica { version: head.version, modified: head.summary.modified, md5 }.to_string();
    let (mut headers, mut final_headers) =
        (headers::of_object(client, head, storage_class.as_deref()), Headers::default());
    add_lock_headers(&mut headers, head.attributes.lock);
    match &head.checksum {
        Some(checksum) if etag.parts == 0 => final_headers = headers::of_checksum(Some(&checksum.value)),
        Some(checksum) => {
            headers.add("x-amz-checksum-algorithm", checksum.value.algorithm().name());
            headers.add("x-amz-checksum-type", if checksum.composite { "COMPOSITE" } else { "FULL_OBJECT" });
        }
        None => {}
    }
    if transfer.is_multipart {
        headers.add(REPLICA_HEADER, &replica[..]);
    }
    final_headers.add(REPLICA_HEADER, replica);
    check_version_id(&transfer.send(attempt, state.revision, headers, final_headers).await?, head.version.id)
}
