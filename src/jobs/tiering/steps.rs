//! Runs the outbox entries of tiering.

use super::pool_copy;
use crate::jobs::outbox::{Attempt, RetryReason};
use crate::remote::Error;
use crate::schema::{DataId, VersionId};
use crate::shard::StoreError;
use crate::shard::outbox::{StepResult, TieringStep, advance_tiering, free_local_copy};

const WAIT: RetryReason = RetryReason::Wait(None);
/// A guard against steps that undo each other forever. The longest way through the stages is several times
/// shorter.
const MAX_STEPS: usize = 32;

/// Takes the steps that the shard asks for, until the version is on the drives, in the pool or in both, as
/// the placement policy says. `copy` is the id of its copy in the pool.
pub async fn tier(
    attempt: &mut Attempt<'_>,
    version: VersionId,
    mut copy: DataId,
) -> Result<(), RetryReason> {
    let (queue, mut result) = (&attempt.context.queue, StepResult::Nothing);
    for _ in 0..MAX_STEPS {
        let key = attempt.context.store.cloud_pools().key(copy);
        let step = advance_tiering(&queue.shard, &attempt.loaded, result).await?;
        // The shard has removed the entry. An error from here on would make the worker write it back.
        if matches!(step, TieringStep::Done) {
            return Ok(());
        }
        let client = match (&step, attempt.client()?) {
            (TieringStep::Obsolete, None) => return Ok(queue.remove(&attempt.loaded).await?),
            (_, client) => client.ok_or_else(|| Error::Unsuitable("the remote has been removed".into()))?,
        };
        // `None` means that the step has to wait.
        let finished = match step {
            TieringStep::Done | TieringStep::Obsolete => {
                attempt.abort_upload(&client, &key).await?;
                return Ok(queue.remove(&attempt.loaded).await?);
            }
            TieringStep::Wait(until) => return Err(RetryReason::Wait(until)),
            TieringStep::Send => Some(pool_copy::send(attempt, &client, &key, version, &mut copy).await?),
            TieringStep::Confirm => Some(pool_copy::confirm(attempt, &client, &key, version, copy).await?),
            TieringStep::FreeLocal => match free_local_copy(&queue.shard, &attempt.loaded, version).await {
                Err(StoreError::Changed) => Some(StepResult::Nothing),
                freed => freed?.then_some(StepResult::FreedLocal),
            },
            TieringStep::Recall(scheme) => pool_copy::recall(attempt, version, copy, scheme).await?,
            TieringStep::Archive(until) => {
                pool_copy::archive(&client, &key).await?.then_some(StepResult::Archived(until))
            }
        };
        result = finished.ok_or(WAIT)?;
    }
    Err(Error::Inconsistent("the steps for its copy keep undoing each other".into()).into())
}

/// Deletes the pool's copy with the id `copy`, once no reader has `data` pinned. If the remote has been
/// removed, it only removes the entry.
pub async fn delete_pool_copy(attempt: &Attempt<'_>, data: DataId, copy: DataId) -> Result<(), RetryReason> {
    let queue = &attempt.context.queue;
    if let Some(client) = attempt.client()? {
        if queue.shard.is_pinned(data) {
            return Err(WAIT);
        }
        client.erase(&attempt.context.store.cloud_pools().key(copy), attempt.is_in_doubt).await?;
    }
    Ok(queue.remove(&attempt.loaded).await?)
}
