//! What a client is told of a version that is in a cloud pool.

use std::time::Duration;

use crate::drive::Fault;
use crate::http::{Response, date};
use crate::remote::ArchiveState;
use crate::runtime::clock::{self, UnixMillis};
use crate::s3::error::S3Error;
use crate::store::{Head, Store, Summary};

/// The expiry of what needs no restoring: the last day of 2099.
const NEVER_EXPIRES: UnixMillis = UnixMillis(4_102_358_400_000);
/// A HEAD is answered without the pool's word after this long.
const HEAD_TIMEOUT: Duration = Duration::from_secs(2);

pub fn storage_class(summary: &Summary) -> &'static str {
    if summary.is_in_pool { "GLACIER" } else { "STANDARD" }
}

pub async fn archive_state(store: &Store, head: &Head) -> Result<ArchiveState, Fault> {
    let Some(copy) = Box::pin(store.needed_pool_copy(head)).await? else { return Ok(ArchiveState::Readable) };
    Box::pin(store.readiness(copy)).await
}

/// `None` if it can't be read now.
pub fn readable_until(archive_state: ArchiveState) -> Option<UnixMillis> {
    match archive_state {
        ArchiveState::Archived | ArchiveState::Restoring => None,
        ArchiveState::Restored(until) => Some(until),
        ArchiveState::Readable => Some(NEVER_EXPIRES),
    }
}

/// Fails unless the version's bytes can be read now.
pub async fn require_readable(store: &Store, head: &Head) -> Result<ArchiveState, S3Error> {
    match archive_state(store, head).await? {
        ArchiveState::Archived | ArchiveState::Restoring => Err(Fault::Archived.into()),
        readable => Ok(readable),
    }
}

pub async fn add_headers(
    response: Response,
    store: &Store,
    head: &Head,
    is_get: bool,
) -> Result<Response, S3Error> {
    let archive_state = match is_get {
        true => Some(require_readable(store, head).await?),
        false => match store.needed_pool_copy(head).await? {
            Some(copy) => clock::timeout(HEAD_TIMEOUT, store.readiness(copy)).await.and_then(Result::ok),
            None => Some(ArchiveState::Readable),
        },
    };
    let response = response.header("x-amz-storage-class", storage_class(&head.summary));
    if archive_state == Some(ArchiveState::Restoring) {
        return Ok(response.header("x-amz-restore", "ongoing-request=\"true\""));
    }
    let Some(until) = archive_state.and_then(readable_until) else { return Ok(response) };
    Ok(response.header_with("x-amz-restore", |line| {
        line.extend_from_slice(b"ongoing-request=\"false\", expiry-date=\"");
        date::write(until.seconds(), line);
        line.push(b'"');
    }))
}
