//! The queue of versions and uploads whose placement a change has put in question.
//!
//! An entry is a row in the change's own record, so no crash loses it. Nothing is awaited between the
//! decision and the commit: what an older policy or roster let pass is in the log before their pass begins.

use super::scan::RowCursor;
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::schema::{DataOwner, ObjectName, keys};
use crate::shard::change::Change;
use crate::shard::shard::Shard;

pub struct IlmEntry {
    key: Vec<u8>,
    pub name: ObjectName,
    pub owner: DataOwner,
}

/// Those after `position`, which it moves on.
pub async fn next_ilm_entries(
    shard: &Shard,
    cursor: &mut RowCursor,
    limit: usize,
) -> Result<Vec<IlmEntry>, Fault> {
    shard.ilm_queue.has_unread_entries.set(false);
    let mut rows = shard.index.scan(keys::ILM_QUEUE.max(&cursor.0), &after_prefix(keys::ILM_QUEUE)).await?;
    let mut entries = Vec::new();
    while entries.len() < limit
        && let Some((key, value)) = rows.next().await?
    {
        let (name, owner) = row::decode(value)?;
        cursor.0 = after_key(key);
        entries.push(IlmEntry { key: key.to_vec(), name, owner });
    }
    shard.ilm_queue.has_unread_entries.update(|has_more| has_more || entries.len() == limit);
    Ok(entries)
}

pub async fn remove_ilm_entries(shard: &Shard, entries: &[IlmEntry]) -> Result<(), Fault> {
    let mut change = Change::default();
    entries.iter().for_each(|entry| change.batch.delete(&entry.key));
    shard.commit_if_longer(&mut change, 0).await
}
