//! Reads the ILM queue: the versions and uploads that a change may have left in the wrong place. Its entries
//! are added by `objects::ilm_triggers`.

use super::scan::RowCursor;
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::schema::{DataOwner, ObjectName, keys};
use crate::shard::change::Change;
use crate::shard::shard::Shard;

/// A version or upload that the placement job must look at.
pub struct IlmEntry {
    /// The key of the entry's row.
    key: Vec<u8>,
    pub name: ObjectName,
    pub owner: DataOwner,
}

/// Reads up to `limit` entries, and advances `cursor`. If there are fewer, the queue counts as read until an
/// entry is added.
pub async fn next_ilm_entries(
    shard: &Shard,
    cursor: &mut RowCursor,
    limit: usize,
) -> Result<Vec<IlmEntry>, Fault> {
    shard.ilm_queue.has_unread_entries.set(false);
    let entries = peek_at_ilm_entries(shard, cursor, limit).await?;
    shard.ilm_queue.has_unread_entries.update(|has_more| has_more || entries.len() == limit);
    Ok(entries)
}

/// Like [`next_ilm_entries`], for a reader other than the placement job.
pub async fn peek_at_ilm_entries(
    shard: &Shard,
    cursor: &mut RowCursor,
    limit: usize,
) -> Result<Vec<IlmEntry>, Fault> {
    let mut rows = shard.scan(keys::ILM_QUEUE.max(&cursor.0), &after_prefix(keys::ILM_QUEUE)).await?;
    let mut entries = Vec::new();
    while entries.len() < limit
        && let Some((key, value)) = rows.next().await?
    {
        let (name, owner) = row::decode(value)?;
        cursor.0 = after_key(key);
        entries.push(IlmEntry { key: key.to_vec(), name, owner });
    }
    Ok(entries)
}

pub async fn remove_ilm_entries(shard: &Shard, entries: &[IlmEntry]) -> Result<(), Fault> {
    let mut change = Change::default();
    entries.iter().for_each(|entry| change.batch.delete(&entry.key));
    shard.commit_if_longer(&mut change, 0).await
}
