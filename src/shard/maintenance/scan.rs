//! Scans all the versions and unfinished uploads of a shard, one bounded batch at a time.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::chunk_map::MapPosition;
use super::scan_item::{ROW_WEIGHT, ScanItem, WEIGHT_PER_BATCH, load_maps};
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::runtime::clock::UnixMillis;
use crate::schema::{Head, ObjectName, StoredVersion, Version, keys};
use crate::shard::objects::{GetUsage, has_history};
use crate::shard::shard::{Shard, ShardCommand};

/// The kinds of row, in the order in which they are scanned. An upload can become a head, and a head can move
/// into the history, so in this order a scan misses nothing.
const ROW_KINDS: [&[u8]; 3] = [keys::UPLOADS, keys::HEADS, keys::HISTORY];
const ROWS_PER_BATCH: usize = 256;

/// How far a scan has come. A job stores it with its pass's state to resume after a restart, so the order of
/// the fields is part of the format. Their names appear in the cursor of `penstock ilm lost`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ScanCursor {
    /// An index into [`ROW_KINDS`].
    kind: u8,
    /// The key of the row at which the scan continues.
    from: Vec<u8>,
    /// The map of that row's version or upload at which it continues.
    #[serde(rename = "spot")]
    position: MapPosition,
    /// The object and the time of the history row before `from`, which tell when the next version became
    /// noncurrent.
    newer: Option<(ObjectName, UnixMillis)>,
}

impl ScanCursor {
    pub fn has_ended(&self) -> bool {
        usize::from(self.kind) >= ROW_KINDS.len()
    }

    /// False if the last batch ended in the middle of a large object.
    pub fn is_between_owners(&self) -> bool {
        self.position == MapPosition::default()
    }
}

/// Reads the next batch of items, and advances `cursor`. After an error the cursor is unchanged.
pub async fn scan_batch(shard: &Shard, cursor: &mut ScanCursor) -> Result<Vec<ScanItem>, Fault> {
    let (mut items, mut budget, mut next) = (Vec::new(), WEIGHT_PER_BATCH, cursor.clone());
    let Some(&kind) = ROW_KINDS.get(usize::from(cursor.kind)) else { return Ok(items) };
    let mut rows = shard.scan(kind.max(&cursor.from), &after_prefix(kind)).await?;
    for _ in 0..ROWS_PER_BATCH {
        if budget == 0 {
            break;
        }
        let Some((key, value)) = rows.next().await? else {
            next = ScanCursor { kind: cursor.kind + 1, ..ScanCursor::default() };
            break;
        };
        let mut newer = next.newer.clone();
        if let Some(mut item) = item_from_row(shard, kind, key, value, &mut newer).await? {
            item.rest = Some(if *key == *next.from { next.position } else { MapPosition::default() });
            load_maps(shard, &mut item, &mut budget).await?;
            let rest = items.push_mut(item).rest;
            if let Some(position) = rest {
                (next.from, next.position) = (key.to_vec(), position);
                break;
            }
        }
        (next.from, next.position, next.newer) = (after_key(key), MapPosition::default(), newer);
    }
    *cursor = next;
    Ok(items)
}

/// Returns `None` for a delete marker, and for a head whose version the scan will find in the history.
async fn item_from_row(
    shard: &Shard,
    kind: &[u8],
    key: &[u8],
    value: &[u8],
    newer: &mut Option<(ObjectName, UnixMillis)>,
) -> Result<Option<ScanItem>, Fault> {
    let name = keys::object_of(key)?;
    if kind == keys::UPLOADS {
        return Ok(Some(ScanItem::of_upload(name, keys::trailing_id(key)?, row::decode(value)?)));
    } else if kind == keys::HEADS {
        let head: Head = row::decode(value)?;
        let is_in_history = head.version != Version::default()
            || (has_history(shard, &name)
                && shard.contains(&keys::version(&name, head.version.sequence)).await?);
        return Ok((!is_in_history).then(|| ScanItem::of_version(name, head, None)));
    }
    let stored: StoredVersion = row::decode(value)?;
    let superseded = newer.replace((name.clone(), stored.modified())).filter(|(of, _)| *of == name);
    let StoredVersion::Object(head) = stored else { return Ok(None) };
    Ok(Some(ScanItem::of_version(name, *head, superseded.map(|(_, time)| time))))
}

/// How far a scan of one kind of row has come, across all buckets. The default is the beginning.
#[derive(Default)]
pub struct RowCursor(pub(super) Vec<u8>);

/// Calls `visit` for each item, with pauses between batches. If `visit` returns false for the last item of a
/// batch, this stops at the next batch that ends between two objects.
pub async fn visit_items(
    shard: &Shard,
    cursor: &mut ScanCursor,
    mut visit: impl AsyncFnMut(&ScanItem) -> Result<bool, Fault>,
) -> Result<(), Fault> {
    let mut wants_more = true;
    while !cursor.has_ended() && (wants_more || !cursor.is_between_owners()) {
        for item in scan_batch(shard, cursor).await? {
            wants_more = visit(&item).await?;
        }
        shard.io_scheduler.pause_between_batches().await;
    }
    Ok(())
}

/// The sum of the weights of all the items that a whole scan would find.
pub async fn total_weight(shard: &Rc<Shard>) -> u64 {
    let usages = GetUsage(None).run(shard).await;
    usages.values().map(|usage| usage.bytes() + usage.objects * ROW_WEIGHT).sum()
}
