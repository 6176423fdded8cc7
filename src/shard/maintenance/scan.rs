//! Goes through everything in a shard that owns data, a bounded stretch at a time.

use serde::{Deserialize, Serialize};

use super::scan_item::{MapPosition, ScanItem, WEIGHT_PER_BATCH};
use crate::device::Fault;
use crate::index::{after_key, after_prefix, row};
use crate::runtime::clock::UnixMillis;
use crate::schema::{Head, ObjectName, StoredVersion, Version, keys};
use crate::shard::Shard;

/// In this order, since an upload can become a head, and a head can move into the history.
const ROW_KINDS: [&[u8]; 3] = [keys::UPLOADS, keys::HEADS, keys::HISTORY];
const ROWS_PER_BATCH: usize = 256;

/// How far a walk has come. A job keeps it in its note, to go on after a restart.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ScanCursor {
    /// Among [`KINDS`].
    kind: u8,
    from: Vec<u8>,
    spot: MapPosition,
    /// The key and time of the history's row before `from`.
    newer: Option<(ObjectName, UnixMillis)>,
}

impl ScanCursor {
    pub fn has_ended(&self) -> bool {
        usize::from(self.kind) >= ROW_KINDS.len()
    }

    pub fn is_between_owners(&self) -> bool {
        self.spot == MapPosition::default()
    }
}

impl Shard {
    /// After an error the walk is as it was.
    pub async fn walk(&self, cursor: &mut ScanCursor) -> Result<Vec<ScanItem>, Fault> {
        let (mut items, mut budget, mut next) = (Vec::new(), WEIGHT_PER_BATCH, cursor.clone());
        let Some(&kind) = ROW_KINDS.get(usize::from(cursor.kind)) else { return Ok(items) };
        let mut rows = self.index.scan(kind.max(&cursor.from), &after_prefix(kind)).await?;
        for _ in 0..ROWS_PER_BATCH {
            if budget == 0 {
                break;
            }
            let Some((key, value)) = rows.next().await? else {
                next = ScanCursor { kind: cursor.kind + 1, ..ScanCursor::default() };
                break;
            };
            let mut newer = next.newer.clone();
            if let Some(mut item) = self.holding_in(kind, key, value, &mut newer).await? {
                item.rest = Some(if *key == *next.from { next.spot } else { MapPosition::default() });
                self.find_maps(&mut item, &mut budget).await?;
                let rest = items.push_mut(item).rest;
                if let Some(spot) = rest {
                    (next.from, next.spot) = (key.to_vec(), spot);
                    break;
                }
            }
            (next.from, next.spot, next.newer) = (after_key(key), MapPosition::default(), newer);
        }
        *cursor = next;
        Ok(items)
    }

    async fn holding_in(
        &self,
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
                || (self.has_versions(&name)
                    && self.index.get(&keys::version(&name, head.version.sequence)).await?.is_some());
            return Ok((!is_in_history).then(|| ScanItem::of_version(name, head, None)));
        }
        let stored: StoredVersion = row::decode(value)?;
        let superseded = newer.replace((name.clone(), stored.modified())).filter(|(of, _)| *of == name);
        let StoredVersion::Object(head) = stored else { return Ok(None) };
        Ok(Some(ScanItem::of_version(name, *head, superseded.map(|(_, time)| time))))
    }
}
