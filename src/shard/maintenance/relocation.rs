//! Moves one map's chunks to other drives, or into another scheme.
//!
//! The new columns are flushed first. Then a single record points the map at them and frees the old ones.
//! That record is made with the key locked, and only if no client has replaced or deleted the data meanwhile.

use super::chunk_copy::execute_plan;
use super::chunk_map::ChunkMap;
use super::repair::repair_chunks;
use super::scan_item::{ScanItem, confirm_map, pin_map};
use crate::array::Extent;
use crate::chunk::RepairPlan;
use crate::device::Fault;
use crate::placement::Scheme;
use crate::runtime::join_all;
use crate::schema::keys::DataRow;
use crate::schema::{Chunk, Layout, Page, Part};
use crate::shard::error::StoreError;
use crate::shard::objects::VersionTransaction;
use crate::shard::shard::Shard;

fn extents(chunks: &[Chunk]) -> Vec<Extent> {
    let mut extents: Vec<_> = chunks.iter().flat_map(Chunk::extents).collect();
    extents.sort_unstable();
    extents
}

/// The parts of `extents` that none of `others` covers. Both lists are sorted, and neither overlaps itself.
fn subtract(extents: &[Extent], others: &[Extent]) -> Vec<Extent> {
    let mut parts = Vec::new();
    for extent in extents {
        let first =
            others.partition_point(|other| (other.drive, other.end()) <= (extent.drive, extent.offset));
        let overlapping = others[first..]
            .iter()
            .take_while(|other| other.drive == extent.drive && other.offset < extent.end());
        let mut from = extent.offset;
        for (start, end) in overlapping.map(|other| (other.offset, other.end())).chain([(extent.end(), 0)]) {
            if from < start {
                parts.push(Extent { offset: from, len: (start - from) as u32, ..*extent });
            }
            from = end;
        }
    }
    parts
}

/// Brings the map as near to the scheme `target` as the drives allow, and returns whether it conforms now. A
/// chunk that can't be moved stays where it is, and its fault is returned after the others have been
/// committed.
pub async fn relocate(
    shard: &Shard,
    item: &ScanItem,
    map: &ChunkMap,
    target: Option<Scheme>,
) -> Result<bool, StoreError> {
    let _pins = pin_map(shard, item, map).await?;
    let view = shard.drives.view();
    let scheme = target.map(|scheme| scheme.for_size(map.segment_size));
    let move_chunk = async |(chunk, mut plan): (&Chunk, Option<RepairPlan>)| {
        let mut last_fault = None;
        while let Some(attempt) = plan.take() {
            let fallback = attempt.fallback(chunk, scheme, view.membership());
            match execute_plan(shard, item.data, chunk, attempt, !map.is_page).await {
                Ok(chunks) => return (chunks, last_fault),
                Err(Fault::Full) => (plan, last_fault) = (fallback, Some(Fault::Full)),
                Err(fault) => last_fault = Some(fault),
            }
        }
        (vec![chunk.clone()], last_fault)
    };
    let moved = join_all(map.chunks.iter().zip(map.repair_plans(target, &view)).map(&move_chunk)).await;
    let (chunks, faults): (Vec<_>, Vec<_>) = moved.into_iter().unzip();
    let (chunks, first_fault) = (chunks.concat(), faults.iter().flatten().next().cloned());
    if faults.iter().flatten().any(|fault| *fault != Fault::Full) {
        // The fault may be damage. Repairing also records any loss, for the operator's list.
        repair_chunks(shard, item.data, &map.chunks).await?;
    }
    let new = ChunkMap { chunks, ..*map };
    if new.chunks != map.chunks {
        replace_map(shard, item, map, &new).await?;
    }
    first_fault.map_or(Ok(new.conforms(target, view.membership())), |fault| Err(fault.into()))
}

/// Flushes the extents that `new` adds, and commits `new` in place of `old`. The caller has pinned the item's
/// data if there are any such extents.
pub async fn replace_map(
    shard: &Shard,
    item: &ScanItem,
    old: &ChunkMap,
    new: &ChunkMap,
) -> Result<(), StoreError> {
    let (before, after) = (extents(&old.chunks), extents(&new.chunks));
    // A chunk may have been split, so the extents that stay need not be the same ones.
    let added = subtract(&after, &before);
    let mut written_to: Vec<_> = added.iter().map(|extent| extent.drive).collect();
    written_to.dedup();
    shard.drives.flush(written_to).await?;

    let mut transaction = VersionTransaction::begin(shard, &item.name).await?;
    let head = confirm_map(shard, item, old).await?;
    // The space is recorded under the id of the whole object and not of the part, since that is what a reader
    // pins.
    added.into_iter().for_each(|extent| transaction.change.mark_used(item.data, extent));
    subtract(&before, &after).into_iter().for_each(|extent| transaction.change.mark_free(item.data, extent));
    let direct = || Layout::Direct(new.chunks[0].clone());
    match head {
        _ if old.is_page => transaction
            .change
            .put(&DataRow::Page(old.position.page).key(old.segment), &Page(new.chunks.clone())),
        Some(head) if old.position.part == 0 => {
            let mut moved = head.clone();
            moved.segment.layout = direct();
            transaction.rewrite(&head, moved, false)?;
        }
        _ => {
            let key = DataRow::Part(old.position.part).key(item.data);
            let mut part: Part = shard.get(&key).await?.ok_or(StoreError::Changed)?;
            part.segment.layout = direct();
            transaction.change.put(&key, &part);
        }
    }
    transaction.commit().await
}

#[test]
fn subtracting_leaves_the_parts_that_are_not_covered() {
    let extents = |list: &[(u16, u64, u32)]| {
        Vec::from_iter(list.iter().map(|&(drive, offset, len)| Extent {
            drive: crate::array::DriveId(drive),
            offset,
            len,
        }))
    };
    let whole = extents(&[(0, 10, 10), (0, 30, 10), (1, 10, 10)]);
    let pieces = extents(&[(0, 0, 12), (0, 15, 2), (0, 30, 5), (0, 35, 5), (2, 10, 10)]);
    assert_eq!(subtract(&whole, &pieces), extents(&[(0, 12, 3), (0, 17, 3), (1, 10, 10)]));
    assert_eq!(subtract(&pieces, &whole), extents(&[(0, 0, 10), (2, 10, 10)]));
}
