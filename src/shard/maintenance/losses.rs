//! Tells which data can no longer be read from the drives.
//!
//! Data is lost if it needs drives that are gone, or if a repair has failed. The first is worked out from its
//! chunks. The second is recorded in a loss row, since finding it out again would take reading all of the
//! data.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::chunk_map::{MapPosition, next_map};
use super::scan_item::ScanItem;
use crate::array::{ArrayView, DriveId};
use crate::device::Fault;
use crate::index::{after_prefix, row};
use crate::runtime::clock::UnixMillis;
use crate::runtime::yield_now;
use crate::schema::{DataId, Head, keys};
use crate::shard::change::Change;
use crate::shard::shard::{Shard, ShardCommand};

/// Whether the data has a loss row.
pub async fn is_beyond_repair(shard: &Shard, data: DataId) -> Result<bool, Fault> {
    shard.contains(&keys::loss(data)).await
}

/// Whether some of the version's copy on the drives is known to be unreadable.
pub async fn is_local_copy_lost(shard: &Shard, head: &Head) -> Result<bool, Fault> {
    let (view, data, mut from) = (shard.drives.view(), head.segment.data, MapPosition::default());
    if view.membership().members.iter().any(|member| !view.drives.contains_key(&member.id)) {
        while let Some(map) = next_map(shard, data, Some(head), from).await? {
            if map.is_lost(&view) {
                return Ok(true);
            }
            from = map.position.next();
            yield_now().await;
        }
    }
    is_beyond_repair(shard, data).await
}

/// If the item's maps can't be read in full, and no cloud pool has the version either, returns the missing
/// drives that they need. That list is empty if the cause is damage alone.
pub async fn missing_drives_if_lost(
    shard: &Shard,
    item: &ScanItem,
    view: &ArrayView,
) -> Result<Option<Vec<DriveId>>, Fault> {
    let lost = item.maps.iter().flat_map(|map| &map.chunks).filter(|chunk| chunk.is_lost(view));
    let mut drives: Vec<_> =
        lost.flat_map(|chunk| chunk.drives()).filter(|id| !view.drives.contains_key(id)).collect();
    drives.sort_unstable();
    drives.dedup();
    let is_lost = !drives.is_empty() || shard.contains(&keys::loss(item.data)).await?;
    let is_in_pool = item.version().is_some_and(|version| version.head.summary.is_in_pool);
    Ok((is_lost && !is_in_pool).then_some(drives))
}

/// Removes the loss rows from before a whole scrub that began at `before`. That scrub has rewritten the row
/// of every loss that still exists.
pub async fn expire_losses(shard: &Shard, before: UnixMillis) -> Result<(), Fault> {
    const RECORD_BYTES: usize = 8 << 10;
    let (mut rows, mut change) =
        (shard.scan(keys::LOSSES, &after_prefix(keys::LOSSES)).await?, Change::default());
    while let Some((key, value)) = rows.next().await? {
        if row::decode::<UnixMillis>(value)? < before {
            change.batch.delete(key);
            shard.commit_if_longer(&mut change, RECORD_BYTES).await?;
        }
    }
    shard.commit_if_longer(&mut change, 0).await
}

/// Asks whether a version's copy on the drives is unreadable, so that its copy in a cloud pool is needed.
#[derive(Serialize, Deserialize)]
pub struct IsLocalCopyLost(pub Head);

impl ShardCommand for IsLocalCopyLost {
    type Output = Result<bool, Fault>;

    async fn run(self, shard: &Rc<Shard>) -> Self::Output {
        is_local_copy_lost(shard, &self.0).await
    }
}
