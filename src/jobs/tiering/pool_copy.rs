//! The steps of tiering that work on a version's copy in its cloud pool. `key` is that copy's key in the
//! pool.

use crate::device::Fault;
use crate::jobs::outbox::{Attempt, Transfer, local_error};
use crate::placement::Scheme;
use crate::remote::{ArchiveState, Error, Headers, RemoteClient, RestoreTier};
use crate::schema::{DataId, VersionId};
use crate::shard::StoreError;
use crate::shard::objects::VersionRef;
use crate::shard::outbox::{StepResult, recall_from_pool, replace_pool_copy};
use crate::store::{OpenObject, ReadPurpose};

/// For how many days an archived copy is restored, so that it can be recalled to the drives.
const RESTORE_DAYS: u32 = 3;

/// Opens the version that the copy belongs to. Returns `None` if a client has deleted or replaced it.
async fn open(attempt: &Attempt<'_>, version: VersionId, copy: DataId) -> Result<Option<OpenObject>, Error> {
    let reference = VersionRef { version: Some(version), ..attempt.loaded.entry.name.clone().into() };
    match attempt.context.store.open(reference).await {
        Err(StoreError::Fault(fault)) => Err(fault.into()),
        opened => Ok(opened.ok().filter(|object| object.head.pool_copy().is_some_and(|own| own.id == copy))),
    }
}

/// Uploads the version to the pool, unless an earlier attempt has done so, and verifies the pool's copy.
///
/// If an earlier attempt has left an object that can't be verified, this only changes `copy` to a new id.
pub async fn send(
    attempt: &mut Attempt<'_>,
    client: &RemoteClient,
    key: &str,
    version: VersionId,
    copy: &mut DataId,
) -> Result<StepResult, Error> {
    let Some(object) = open(attempt, version, *copy).await? else { return Ok(StepResult::Nothing) };
    let transfer = Transfer::plan(attempt.context, client, key, &object, ReadPurpose::Tiering).await?;
    if std::mem::replace(&mut attempt.is_in_doubt, true)
        && let Some(existing) = client.head(key, None).await?
    {
        // An earlier attempt has left an object. It is kept only if it has an MD5, since its size proves too
        // little.
        if existing.md5_etag().is_some() {
            match transfer.verify(&existing).await {
                Ok(()) => return attempt.abort_upload(client, key).await.map(|()| StepResult::InPool),
                Err(Error::Inconsistent(_)) => {}
                Err(error) => return Err(error),
            }
        }
        // The key is given up. Parts can't be uploaded over an archived object, and a DELETE that got no
        // answer could take effect after the next upload, when that is the only copy.
        attempt.abort_upload(client, key).await?;
        match replace_pool_copy(&attempt.context.queue.shard, &mut attempt.loaded, version).await {
            Ok(new) => (*copy, attempt.is_in_doubt) = (new, false),
            Err(StoreError::Changed) => {}
            Err(error) => return Err(local_error(error)),
        }
        return Ok(StepResult::Nothing);
    }
    transfer.send(attempt, 0, client.storage_class_headers(None), Headers::default()).await?;
    match client.head(key, None).await? {
        Some(stored) => transfer.verify(&stored).await.map(|()| StepResult::InPool),
        None => Err(Error::Inconsistent("it does not have what it has just accepted".into())),
    }
}

/// Checks that the pool still has the copy that was verified earlier, before the drives' copy is freed.
pub async fn confirm(
    attempt: &mut Attempt<'_>,
    client: &RemoteClient,
    key: &str,
    version: VersionId,
    copy: DataId,
) -> Result<StepResult, Error> {
    let Some(object) = open(attempt, version, copy).await? else { return Ok(StepResult::Nothing) };
    // Only the size is compared. The ETag may have changed, for example by a copy into another storage class.
    let exists =
        client.head(key, None).await?.is_some_and(|stored| stored.size() == Some(object.head.summary.size));
    attempt.is_in_doubt = true;
    Ok(if exists { StepResult::InPool } else { StepResult::NotInPool })
}

/// Reads the copy back onto the drives, in `scheme`. If it is archived, this requests a restore and returns
/// `None`.
pub async fn recall(
    attempt: &Attempt<'_>,
    version: VersionId,
    copy: DataId,
    scheme: Option<Scheme>,
) -> Result<Option<StepResult>, Error> {
    let (context, name) = (attempt.context, &attempt.loaded.entry.name);
    let head = open(attempt, version, copy).await?.map(|object| object.head);
    let Some((copy, head)) = head.and_then(|head| Some((head.pool_copy()?, head))) else {
        return Ok(Some(StepResult::Nothing));
    };
    let _memory = context.reserve_memory(head.summary.size).await;
    let mut reader = context.store.cloud_pools().reader(copy).map_err(local_error)?;
    let recalled =
        recall_from_pool(&context.queue.shard, &attempt.loaded, version, scheme, &mut reader).await;
    // The reader holds transfer memory, and a request for a restore may take long.
    drop(reader);
    match recalled {
        Ok(()) => Ok(Some(StepResult::OnDrives)),
        Err(StoreError::Changed) => Ok(Some(StepResult::Nothing)),
        Err(StoreError::Fault(Fault::Archived)) => {
            let restoring =
                context.store.cloud_pools().restore(name, &head, copy, (RESTORE_DAYS, RestoreTier::Standard));
            match restoring.await.map_err(local_error)? {
                ArchiveState::Readable => {
                    Err(Error::Inconsistent("a GET finds its copy archived, and a HEAD does not".into()))
                }
                _ => Ok(None),
            }
        }
        Err(error) => Err(local_error(error)),
    }
}

/// Puts a restored copy back into the archive, which Azure doesn't do by itself. Returns false if that has to
/// wait, because the restore is still in progress.
pub async fn archive(client: &RemoteClient, key: &str) -> Result<bool, Error> {
    match client.head(key, None).await?.map(|stored| stored.archive_state()) {
        Some(ArchiveState::Restoring) => Ok(false),
        Some(ArchiveState::Readable) => client.archive(key).await.map(|()| true),
        _ => Ok(true),
    }
}
