//! Verifies every column of a chunk, and rewrites bad blocks in place.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use super::chunk_map::ChunkMap;
use super::scan_item::{ScanItem, pin_map};
use crate::array::Extent;
use crate::chunk::ColumnReader;
use crate::device::Fault;
use crate::runtime::{Buffer, SharedBuffer, clock, join_all};
use crate::schema::{Chunk, DataId, keys};
use crate::shard::change::Change;
use crate::shard::error::StoreError;
use crate::shard::job_state::RepairRequest;
use crate::shard::shard::{PinGuard, Shard, ShardCommand};

#[derive(Clone, Copy)]
pub struct RepairOutcome {
    pub repaired_blocks: u64,
    /// Whether every column on a drive that works is good now.
    pub is_whole: bool,
    /// Whether some stripe has too few good blocks, for another reason than that drives are missing.
    pub is_lost: bool,
}

impl RepairOutcome {
    const NOTHING: Self = Self { repaired_blocks: 0, is_whole: true, is_lost: false };

    /// The outcome when too few columns could be read. A drive that has stalled may still have its blocks.
    fn after(fault: &Fault) -> Self {
        Self { repaired_blocks: 0, is_whole: false, is_lost: !fault.is_stall() }
    }

    fn and(self, other: Self) -> Self {
        Self {
            repaired_blocks: self.repaired_blocks + other.repaired_blocks,
            is_whole: self.is_whole && other.is_whole,
            is_lost: self.is_lost || other.is_lost,
        }
    }
}

impl ShardCommand for RepairRequest {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        let data = self.data;
        if shard.repairs.push(self) {
            shard.pin(data);
            shard.has_work.notify();
        }
    }
}

/// Serves the oldest repair request, and ends the pin that was taken for it.
pub async fn repair_next(shard: &Shard) -> Result<RepairOutcome, Fault> {
    let Some(RepairRequest { data, chunk }) = shard.repairs.pop() else {
        return Ok(RepairOutcome::NOTHING);
    };
    let _pin = PinGuard { shard, data };
    repair_chunks(shard, data, &[chunk]).await
}

/// Reads all of a map's columns, and repairs the bad blocks.
pub async fn scrub_map(shard: &Shard, item: &ScanItem, map: &ChunkMap) -> Result<RepairOutcome, StoreError> {
    let _pins = pin_map(shard, item, map).await?;
    let outcome = repair_chunks(shard, item.data, &map.chunks).await?;
    Ok(RepairOutcome { is_lost: outcome.is_lost || map.is_lost(&shard.drives.view()), ..outcome })
}

/// Repairs the chunks, and records a loss for `data` if one of them is beyond repair.
pub async fn repair_chunks(shard: &Shard, data: DataId, chunks: &[Chunk]) -> Result<RepairOutcome, Fault> {
    let outcome = join_all(chunks.iter().map(|chunk| repair_chunk(shard, chunk))).await;
    let outcome = outcome.into_iter().fold(RepairOutcome::NOTHING, RepairOutcome::and);
    if outcome.is_lost {
        let mut change = Change::default();
        change.put(&keys::loss(data), &clock::wall());
        shard.commit(change).await?;
    }
    Ok(outcome)
}

/// Verifies and repairs one chunk, whose data the caller has pinned.
pub async fn repair_chunk(shard: &Shard, chunk: &Chunk) -> RepairOutcome {
    let (columns, outcome) = (ColumnReader::new(&shard.drives, chunk), Cell::new(RepairOutcome::NOTHING));
    let view = shard.drives.view();
    let needs_a_failed_drive =
        chunk.margin(|id| view.membership().is_working(id)) < 0 && !chunk.is_lost(&view);
    let repair_batch = async |stripes: Range<usize>| {
        if needs_a_failed_drive
            && let Err(fault) =
                columns.read_or_reconstruct(&Vec::from_iter(0..chunk.width()), stripes.clone()).await
        {
            return outcome.update(|outcome| outcome.and(RepairOutcome::after(&fault)));
        }
        let all = (0..chunk.columns.len()).filter(|&column| columns.is_on_working_drive(column)).collect();
        let bad = bad_columns(&columns, all, stripes.clone()).await;
        for stripe in stripes.filter(|_| !bad.is_empty()) {
            let of_stripe = repair_stripe(shard, &columns, bad.clone(), stripe).await;
            outcome.update(|outcome| outcome.and(of_stripe));
        }
    };
    join_all(chunk.stripe_batches().map(|stripes| shard.io_scheduler.in_background(repair_batch(stripes))))
        .await;
    outcome.get()
}

/// Reads the `candidates` columns of one stripe again, and rewrites those that are still bad.
async fn repair_stripe(
    shard: &Shard,
    columns: &ColumnReader<'_>,
    candidates: Vec<usize>,
    stripe: usize,
) -> RepairOutcome {
    let _writing = shard.repairs.write_lock.acquire().await;
    let (chunk, stripes) = (columns.chunk, stripe..stripe + 1);
    let bad = bad_columns(columns, candidates, stripes.clone()).await;
    if bad.is_empty() {
        return RepairOutcome::NOTHING;
    }
    let view = shard.drives.view();
    let is_suspended = |id| view.drives.get(&id).is_some_and(|drive| drive.activity.is_suspended());
    if bad.iter().any(|&column| is_suspended(chunk.columns[column].drive)) {
        // The block may well be good. Healing will deal with the drive.
        return RepairOutcome { is_whole: false, ..RepairOutcome::NOTHING };
    }
    bad.iter().for_each(|&column| shard.drives.record_bad_block(chunk.columns[column].drive));
    let blocks = match columns.read_or_reconstruct(&bad, stripes.clone()).await {
        Ok(blocks) => blocks,
        Err(fault) => {
            tracing::error!("shard {} cannot repair a block: {fault}", shard.id.0);
            return RepairOutcome::after(&fault);
        }
    };
    let mut outcome = RepairOutcome::NOTHING;
    for (column, block) in bad.into_iter().zip(blocks) {
        match overwrite_block(shard, chunk.sectors(column, stripes.clone()), block).await {
            Ok(()) => outcome.repaired_blocks += 1,
            Err(fault) => {
                tracing::error!("shard {} cannot repair a block: {fault}", shard.id.0);
                outcome.is_whole = false;
            }
        }
    }
    outcome
}

async fn overwrite_block(shard: &Shard, extent: Extent, mut block: Buffer) -> Result<(), Fault> {
    block.pad();
    // A drive that has come back after an absence may have a hole in its file there.
    shard.drives.provision(extent.drive, extent.offset, extent.len.into()).await?;
    shard.drives.write(extent, &SharedBuffer::new(block), 0).await?;
    shard.drives.flush([extent.drive]).await
}

async fn bad_columns(
    columns: &ColumnReader<'_>,
    mut candidates: Vec<usize>,
    stripes: Range<usize>,
) -> Vec<usize> {
    let reads = candidates.iter().map(async |&column| columns.read(column, stripes.clone()).await.is_err());
    let mut is_bad = join_all(reads).await.into_iter();
    candidates.retain(|_| is_bad.next() == Some(true));
    candidates
}
