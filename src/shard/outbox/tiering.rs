//! Takes a version through the stages of its copy in a cloud pool.
//!
//! The worker calls [`advance_tiering`], carries out the step that it returns, and calls it again with the
//! result. Each stage is recorded before the work that relies on it, so a crash only repeats a step. The copy
//! on the drives is freed only after the pool's is recorded as verified, and the other way round.

use smallvec::smallvec;

use super::entries::{LoadedEntry, remove_entry};
use super::pool_reader::PoolReader;
use crate::array::Member;
use crate::catalog::RemoteId;
use crate::device::Fault;
use crate::placement::{PlacementDecision, Scheme};
use crate::runtime::Buffer;
use crate::runtime::clock::{self, UnixMillis};
use crate::schema::keys::{self, DataRow};
use crate::schema::{
    BLOCK, Chunk, DataId, DataOwner, Head, Layout, PartTable, PoolCopy, QueueEntry, QueueEntryKind,
    ReplicationStatus, SmallBody, TieringStage, VersionId, crc,
};
use crate::shard::change::Change;
use crate::shard::error::StoreError;
use crate::shard::maintenance::{
    ChunkMap, MapPosition, ScanItem, is_beyond_repair, is_local_copy_lost, load_item, next_map, pin_map,
    replace_map, scrub_map, write_in_new_space,
};
use crate::shard::objects::{VersionTransaction, queue_for_ilm};
use crate::shard::shard::{Shard, data_row};

/// What the worker has to do next for a tiering entry.
pub enum TieringStep {
    /// Upload the version to the pool, and verify it there.
    Send,
    /// Make sure that the pool still has what was sent some time ago.
    Confirm,
    /// Free the copy on the drives, with [`free_local_copy`].
    FreeLocal,
    /// Make the copy on the drives complete again, in this scheme, with [`recall_from_pool`].
    Recall(Option<Scheme>),
    /// Archive the pool's copy again, since the restore that lasted until this time has ended.
    Archive(UnixMillis),
    /// Wait until this time or, without one, for a while.
    Wait(Option<UnixMillis>),
    /// The version is gone, or no longer needs this copy. The caller must remove the entry.
    Obsolete,
    /// Nothing is left to do, and the entry has been removed.
    Done,
}

/// What the worker's previous step has achieved or found.
#[derive(Clone, Copy, PartialEq)]
pub enum StepResult {
    Nothing,
    InPool,
    NotInPool,
    FreedLocal,
    OnDrives,
    Archived(UnixMillis),
}

fn new_pool_copy(shard: &Shard, remote: RemoteId) -> PoolCopy {
    PoolCopy {
        remote,
        id: shard.new_id(),
        stage: TieringStage::Sending,
        is_queued: true,
        restored_until: None,
    }
}

/// Queues a tiering entry for the item's version, if it is not tiered as `decision` says, or if its pool copy
/// can replace data that the drives have lost. It does nothing if the version has an entry already.
pub async fn queue_tiering_if_due(
    shard: &Shard,
    item: &ScanItem,
    decision: Option<&PlacementDecision>,
    has_losses: bool,
) -> Result<(), StoreError> {
    let is_due = match item.pool_copy() {
        Some(copy) if copy.is_queued => false,
        _ if item.is_first && decision.is_some_and(|decision| !item.is_tiered_as(decision)) => true,
        Some(_) => has_losses || is_beyond_repair(shard, item.data).await?,
        None => false,
    };
    if is_due {
        queue_tiering(shard, item, decision.and_then(|decision| decision.pool)).await?;
    }
    Ok(())
}

/// `pool` is where the version should go, if it has no pool copy yet.
async fn queue_tiering(shard: &Shard, item: &ScanItem, pool: Option<RemoteId>) -> Result<(), StoreError> {
    let DataOwner::Version(id) = item.owner else { return Ok(()) };
    let mut transaction = VersionTransaction::begin(shard, &item.name).await?;
    let stored = transaction.find(Some(id)).await?.ok_or(StoreError::Changed)?;
    let old = stored.object().filter(|head| head.segment.data == item.data).ok_or(StoreError::Changed)?;
    let mut new = old.clone();
    match old.pool_copy() {
        Some(copy) if copy.is_queued => return Ok(()),
        Some(copy) => new.set_pool_copy(Some(PoolCopy { is_queued: true, ..copy })),
        None => new.set_pool_copy(pool.map(|pool| new_pool_copy(shard, pool))),
    }
    transaction.rewrite(old, new.into(), false)?;
    transaction.commit().await
}

/// Records the result of the previous step, and decides the next step by the policy as it is now.
pub async fn advance_tiering(
    shard: &Shard,
    queued: &LoadedEntry,
    result: StepResult,
) -> Result<TieringStep, StoreError> {
    let (name, QueueEntryKind::Tier { version, copy: id }) = (&queued.entry.name, queued.entry.kind) else {
        return Ok(TieringStep::Obsolete);
    };
    let mut transaction = match VersionTransaction::begin(shard, name).await {
        Err(StoreError::NoSuchBucket) => return Ok(TieringStep::Obsolete),
        transaction => transaction?,
    };
    let Some(item) = load_item(shard, name, DataOwner::Version(version)).await? else {
        return Ok(TieringStep::Obsolete);
    };
    let (Some(info), Some(mut copy)) = (item.version(), item.pool_copy().filter(|copy| copy.id == id)) else {
        return Ok(TieringStep::Obsolete);
    };
    let (old, data) = (info.head, item.data);
    match result {
        StepResult::InPool if copy.stage == TieringStage::Sending => copy.stage = TieringStage::Both,
        StepResult::NotInPool if copy.stage == TieringStage::Both => copy.stage = TieringStage::Sending,
        StepResult::FreedLocal => copy.stage = TieringStage::PoolOnly,
        StepResult::OnDrives => copy.stage = TieringStage::Both,
        StepResult::Archived(until) => drop(copy.restored_until.take_if(|own| *own == until)),
        StepResult::Nothing | StepResult::InPool | StepResult::NotInPool => {}
    }
    let is_resolved = matches!(result, StepResult::FreedLocal | StepResult::OnDrives);
    if is_resolved && is_beyond_repair(shard, data).await? {
        transaction.change.batch.delete(&keys::loss(data));
    }
    let is_lost = copy.stage == TieringStage::Both && !is_resolved && is_local_copy_lost(shard, old).await?;
    let inline = match old.segment.layout {
        Layout::Inline => Some(data_row::<SmallBody>(&shard.index, data, DataRow::Inline).await?),
        _ => None,
    };

    // Nothing is awaited from here to the commit, so the pass for any later policy sees the result.
    let decision = shard.planner.evaluate(&*shard.planner.policy()?, info)?;
    let is_wanted = decision.pool == Some(copy.remote);
    let (needs_drives, recall) =
        (!is_wanted || !decision.is_only_in_pool, TieringStep::Recall(decision.scheme));
    let mut new = old.clone();
    let step = match copy.stage {
        TieringStage::Sending if is_wanted => TieringStep::Send,
        TieringStage::Sending => TieringStep::Obsolete,
        TieringStage::Both if !is_wanted && result == StepResult::OnDrives => TieringStep::Obsolete,
        TieringStage::Both if needs_drives && (is_lost || !is_wanted) => recall,
        // Keep the local copy until it has been replicated, since an archived pool copy can't be read.
        TieringStage::Both if !needs_drives && has_unreplicated_body(old) => TieringStep::Wait(None),
        // The pool has lost its copy, but the drives may still have all of theirs.
        TieringStage::Moving if result == StepResult::NotInPool => recall,
        TieringStage::Both | TieringStage::Moving if !needs_drives && result != StepResult::InPool => {
            TieringStep::Confirm
        }
        TieringStage::Both | TieringStage::Moving if !needs_drives => {
            copy.stage = TieringStage::Moving;
            if let Some(SmallBody { bytes, encryption }) = inline {
                transaction.change.free_segment(&old.segment);
                let chunk = Chunk {
                    len: bytes.len() as u32,
                    crcs: smallvec![crc(&bytes)],
                    encryption,
                    ..Chunk::tiered()
                };
                new.segment.layout = Layout::Direct(chunk);
            }
            TieringStep::FreeLocal
        }
        TieringStage::Moving | TieringStage::PoolOnly if needs_drives => {
            copy.stage = TieringStage::Moving;
            recall
        }
        _ => match copy.restored_until {
            Some(until) if until > clock::wall() => TieringStep::Wait(Some(until)),
            Some(until) => TieringStep::Archive(until),
            None => TieringStep::Done,
        },
    };
    if matches!(step, TieringStep::Done) {
        copy.is_queued = false;
        remove_entry(&mut transaction.change, queued);
    }
    new.set_pool_copy(match step {
        TieringStep::Obsolete => decision.pool.map(|other| new_pool_copy(shard, other)),
        _ => Some(copy),
    });
    if result == StepResult::OnDrives {
        queue_for_ilm(shard, &mut transaction.change, name, item.owner);
    }
    if new.pool_copy() != old.pool_copy() {
        transaction.rewrite(old, new.into(), false)?;
    }
    transaction.commit().await.map(|()| step)
}

/// Reads the version, and fails with [`StoreError::Changed`] unless it still has the entry's pool copy.
async fn load_tiered_item(
    shard: &Shard,
    queued: &LoadedEntry,
    version: VersionId,
) -> Result<ScanItem, StoreError> {
    let is_own = |item: &ScanItem| match (queued.entry.kind, item.pool_copy()) {
        (QueueEntryKind::Tier { copy, .. }, Some(own)) => own.id == copy,
        _ => false,
    };
    load_item(shard, &queued.entry.name, DataOwner::Version(version))
        .await?
        .filter(is_own)
        .ok_or(StoreError::Changed)
}

/// Gives a copy that is being sent a new id, and so a new key in the pool, and queues the deletion of the old
/// key. Returns the new id. The entry goes on with the new copy, so that it keeps its retry state.
pub async fn replace_pool_copy(
    shard: &Shard,
    queued: &mut LoadedEntry,
    version: VersionId,
) -> Result<DataId, StoreError> {
    let mut transaction = VersionTransaction::begin(shard, &queued.entry.name).await?;
    let old = load_tiered_item(shard, queued, version).await?.head.ok_or(StoreError::Changed)?;
    let (copy, mut new) = (new_pool_copy(shard, queued.remote), old.clone());
    new.set_pool_copy(Some(copy));
    transaction.rewrite(&old, new.into(), false)?;
    let kind = QueueEntryKind::Tier { version, copy: copy.id };
    reuse_entry(&mut transaction.change, queued, kind);
    transaction.commit().await?;
    queued.entry.kind = kind;
    Ok(copy.id)
}

/// Takes back the tiering entry that `change` has queued for a new copy, and gives its work to `queued`.
fn reuse_entry(change: &mut Change, queued: &LoadedEntry, kind: QueueEntryKind) {
    let added = change.queue_entries.pop_if(|(_, entry)| matches!(entry.kind, QueueEntryKind::Tier { .. }));
    let (remote, added) = added.expect("a new copy is queued last");
    change.count_for_remote(remote, added.counters(), -1);
    change.put(&keys::queue_entry(remote, queued.id), &QueueEntry { kind, ..queued.entry.clone() });
}

/// Frees the copy on the drives, and keeps its checksums in the index. Returns false if that must wait for
/// readers.
pub async fn free_local_copy(
    shard: &Shard,
    queued: &LoadedEntry,
    version: VersionId,
) -> Result<bool, StoreError> {
    let (item, mut from) = (load_tiered_item(shard, queued, version).await?, MapPosition::default());
    let head = item.head.as_ref().ok_or(StoreError::Changed)?;
    // A reader that opened the version before this stage would go on to fetch its maps, and expect their
    // chunks on the drives.
    if matches!(head.segment.layout, Layout::Paged { .. } | Layout::Parts) && shard.is_pinned(item.data) {
        return Ok(false);
    }
    while let Some(map) = next_map(shard, item.data, Some(head), from).await? {
        if !map.is_tiered() {
            let to_tiered = |chunk: &Chunk| Chunk {
                len: chunk.len,
                crcs: chunk.crcs.clone(),
                encryption: chunk.encryption.clone(),
                ..Chunk::tiered()
            };
            replace_map(
                shard,
                &item,
                &map,
                &ChunkMap { chunks: map.chunks.iter().map(to_tiered).collect(), ..map },
            )
            .await?;
        }
        from = map.position.next();
    }
    Ok(true)
}

/// Verifies the maps that are on the drives, and fetches the missing or damaged ones from the pool.
pub async fn recall_from_pool(
    shard: &Shard,
    queued: &LoadedEntry,
    version: VersionId,
    scheme: Option<Scheme>,
    pool: &mut PoolReader,
) -> Result<(), StoreError> {
    let (item, mut from, mut at) =
        (load_tiered_item(shard, queued, version).await?, MapPosition::default(), 0);
    let head = item.head.as_ref().ok_or(StoreError::Changed)?;
    let parts: PartTable = shard.get(&DataRow::PartTable.key(item.data)).await?.unwrap_or_default();
    let mut starts = parts.iter();
    while let Some(map) = next_map(shard, item.data, Some(head), from).await? {
        if map.position.part != from.part {
            at = starts.find(|(number, _)| *number == map.position.part).ok_or(StoreError::Changed)?.1.start;
        }
        let needs_a_failed_drive =
            map.margin(shard.drives.view().membership()).is_some_and(|margin| margin < 0);
        if map.is_tiered() || needs_a_failed_drive || !scrub_map(shard, &item, &map).await?.is_whole {
            let _pins = pin_map(shard, &item, &map).await?;
            let chunks = fetch_map(shard, item.data, &map, at, scheme, pool).await?;
            replace_map(shard, &item, &map, &ChunkMap { chunks, ..map }).await?;
        }
        (from, at) = (map.position.next(), at + map.bytes());
    }
    Ok(())
}

/// Copies one map from the pool into new space. The map begins at byte `at` of the object.
async fn fetch_map(
    shard: &Shard,
    data: DataId,
    map: &ChunkMap,
    mut at: u64,
    scheme: Option<Scheme>,
    pool: &mut PoolReader,
) -> Result<Vec<Chunk>, Fault> {
    shard.index.ensure_can_grow().await?;
    let (open, end) = (shard.drives.view().membership().count(Member::accepts_data), at + map.bytes());
    let scheme =
        scheme.map(|scheme| scheme.for_size(map.segment_size)).filter(|scheme| scheme.drives() <= open);
    let (scheme, mut chunks) = (scheme.unwrap_or(Scheme::copies(open.min(2))), Vec::new());
    for old in &map.chunks {
        let read = async |bytes: std::ops::Range<usize>| {
            // Not from the arena, or a pool that doesn't answer would keep those buffers from clients.
            let mut buffer = Buffer::from_heap(bytes.len());
            for offset in bytes.step_by(BLOCK) {
                buffer.extend_from_slice(pool.block(old, at, offset / BLOCK, end).await?);
            }
            Ok(buffer)
        };
        chunks.extend(write_in_new_space(shard, data, old, scheme, !map.is_page, read).await?);
        at += u64::from(old.len);
    }
    Ok(chunks)
}

/// Whether some remote is still waiting for the version's body.
fn has_unreplicated_body(head: &Head) -> bool {
    head.replications().iter().any(|state| state.status() == ReplicationStatus::Pending && state.needs_body())
}
