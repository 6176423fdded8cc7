//! Finds unfinished uploads for the job that aborts old ones, and removes the receipts of uploads completed
//! long ago.

use super::scan::RowCursor;
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::runtime::clock::UnixMillis;
use crate::schema::{DataId, ObjectName, Summary, keys};
use crate::shard::change::Change;
use crate::shard::shard::Shard;

pub struct UnfinishedUpload {
    pub name: ObjectName,
    pub id: DataId,
    pub initiated: UnixMillis,
}

/// Reads up to `limit` unfinished uploads, and advances `cursor`.
pub async fn next_uploads(
    shard: &Shard,
    cursor: &mut RowCursor,
    limit: usize,
) -> Result<Vec<UnfinishedUpload>, Fault> {
    let mut rows = shard.scan(keys::UPLOADS.max(&cursor.0), &after_prefix(keys::UPLOADS)).await?;
    let mut uploads = Vec::new();
    while uploads.len() < limit
        && let Some((key, value)) = rows.next().await?
    {
        let name = keys::object_of(key)?;
        uploads.push(UnfinishedUpload { name, id: keys::trailing_id(key)?, initiated: row::decode(value)? });
        cursor.0 = after_key(key);
    }
    Ok(uploads)
}

const RECEIPTS_PER_RECORD: usize = 256;

/// Looks at the next batch of receipts, and removes those of uploads that were completed before `before`.
/// Returns whether there may be more.
pub async fn expire_receipts(
    shard: &Shard,
    cursor: &mut RowCursor,
    before: UnixMillis,
) -> Result<bool, Fault> {
    let mut rows = shard.scan(keys::RECEIPTS.max(&cursor.0), &after_prefix(keys::RECEIPTS)).await?;
    let (mut change, mut next) = (Change::default(), None);
    for _ in 0..RECEIPTS_PER_RECORD {
        let row = rows.next().await?;
        next = row.map(|(key, _)| after_key(key));
        let Some((key, value)) = row else { break };
        if row::decode::<Summary>(value)?.modified < before {
            change.batch.delete(key);
        }
    }
    shard.commit_if_longer(&mut change, 0).await?;
    Ok(next.map(|next| cursor.0 = next).is_some())
}
