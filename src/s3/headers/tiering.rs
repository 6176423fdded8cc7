//! What a client sees of a version that has been tiered to a cloud pool: its storage class and its restore
//! status.

use std::time::Duration;

use crate::device::Fault;
use crate::http::{Response, date};
use crate::remote::ArchiveState;
use crate::runtime::clock::{self, UnixMillis};
use crate::s3::error::S3Error;
use crate::schema::{Head, Summary};
use crate::store::Store;

/// The restore expiry that is shown for a version that is readable without a restore: the last day of 2099.
const NEVER_EXPIRES: UnixMillis = UnixMillis(4_102_358_400_000);
/// How long a HEAD waits for the cloud pool. After that it is answered without a restore status.
const HEAD_TIMEOUT: Duration = Duration::from_secs(2);

pub fn storage_class(summary: &Summary) -> &'static str {
    if summary.is_in_pool { "GLACIER" } else { "STANDARD" }
}

/// Finds out whether the version can be read now. The cloud pool is asked only if the drives have no copy.
pub async fn archive_state(store: &Store, head: &Head) -> Result<ArchiveState, Fault> {
    let Some(copy) = Box::pin(store.cloud_pools().needed_copy(head)).await? else {
        return Ok(ArchiveState::Readable);
    };
    Box::pin(store.cloud_pools().archive_state(copy)).await
}

/// When the version stops being readable, or `None` if it can't be read now.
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

/// Adds `x-amz-storage-class` and `x-amz-restore`. A GET of an archived version fails, but a HEAD succeeds.
pub async fn add_headers(
    response: Response,
    store: &Store,
    head: &Head,
    is_get: bool,
) -> Result<Response, S3Error> {
    let archive_state = match is_get {
        true => Some(require_readable(store, head).await?),
        false => match store.cloud_pools().needed_copy(head).await? {
            Some(copy) => clock::timeout(HEAD_TIMEOUT, store.cloud_pools().archive_state(copy))
                .await
                .and_then(Result::ok),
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
