//! Verifies every column of a chunk, and writes bad blocks anew where they lie.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::scan_item::{ChunkMap, ScanItem};
use crate::array::Extent;
use crate::chunk::ColumnReader;
use crate::device::{Device, Fault};
use crate::index::{after_prefix, row};
use crate::runtime::clock::{self, UnixMillis};
use crate::runtime::{Buffer, Semaphore, SharedBuffer};
use crate::schema::{Chunk, DataId, keys};
use crate::shard::Shard;
use crate::shard::change::Change;
use crate::shard::command::ShardCommand;
use crate::shard::error::StoreError;
use crate::shard::pins::PinGuard;

/// Damage on a larger scale is left to a scrub.
const MOST_SUSPECTS: usize = 64;

pub struct Repairs {
    /// Each with a hold on its data.
    bad: RefCell<VecDeque<RepairRequest>>,
    /// Two writes of one block must not be in flight together.
    writing: Semaphore,
}

impl Default for Repairs {
    fn default() -> Self {
        Self { bad: RefCell::default(), writing: Semaphore::new(1) }
    }
}

#[derive(Clone, Copy)]
pub struct RepairOutcome {
    pub repaired_blocks: u64,
    /// Whether every column on a drive that works is good now.
    pub is_whole: bool,
    /// Whether some row has too few good blocks, for another reason than that drives are missing.
    pub is_lost: bool,
}

impl RepairOutcome {
    const NOTHING: Self = Self { repaired_blocks: 0, is_whole: true, is_lost: false };

    fn and(self, other: Self) -> Self {
        Self {
            repaired_blocks: self.repaired_blocks + other.repaired_blocks,
            is_whole: self.is_whole && other.is_whole,
            is_lost: self.is_lost || other.is_lost,
        }
    }
}

/// A reader that holds `data` has met damage in the chunk.
#[derive(Serialize, Deserialize)]
pub struct RepairRequest {
    pub data: DataId,
    pub chunk: Chunk,
}

impl ShardCommand for RepairRequest {
    type Output = ();

    async fn run(self, shard: &Rc<Shard>) {
        let mut bad = shard.repairs.bad.borrow_mut();
        if bad.len() < MOST_SUSPECTS && bad.iter().all(|known| known.chunk.columns != self.chunk.columns) {
            shard.hold(self.data);
            bad.push_back(self);
            shard.has_work.notify();
        }
    }
}

impl Shard {
    pub fn has_suspects(&self) -> bool {
        !self.repairs.bad.borrow().is_empty()
    }

    pub async fn mend_a_suspect(&self) -> Result<RepairOutcome, Fault> {
        let Some(RepairRequest { data, chunk }) = self.repairs.bad.borrow_mut().pop_front() else {
            return Ok(RepairOutcome::NOTHING);
        };
        let _pin = PinGuard(self, data);
        self.mend_all(data, &[chunk]).await
    }

    pub async fn scrub(&self, item: &ScanItem, map: &ChunkMap) -> Result<RepairOutcome, StoreError> {
        let _pins = self.hold_map(item, map).await?;
        let outcome = self.mend_all(item.data, &map.chunks).await?;
        Ok(RepairOutcome { is_lost: outcome.is_lost || map.is_lost(&self.drives.view()), ..outcome })
    }

    pub async fn mend_all(&self, data: DataId, chunks: &[Chunk]) -> Result<RepairOutcome, Fault> {
        let outcome = join_all(chunks.iter().map(|chunk| self.mend(chunk))).await;
        let outcome = outcome.into_iter().fold(RepairOutcome::NOTHING, RepairOutcome::and);
        if outcome.is_lost {
            let mut change = Change::default();
            change.put(&keys::loss(data), &clock::wall());
            self.commit(change).await?;
        }
        Ok(outcome)
    }

    /// Forgets the losses that a whole scrub, begun then, has not found again.
    pub async fn forget_losses(&self, before: UnixMillis) -> Result<(), Fault> {
        const RECORD_BYTES: usize = 8 << 10;
        let (mut rows, mut change) =
            (self.index.scan(keys::LOSSES, &after_prefix(keys::LOSSES)).await?, Change::default());
        while let Some((key, value)) = rows.next().await? {
            if row::decode::<UnixMillis>(value)? < before {
                change.batch.delete(key);
                self.commit_if_longer(&mut change, RECORD_BYTES).await?;
            }
        }
        self.commit_if_longer(&mut change, 0).await
    }

    /// The caller holds the chunk's data.
    pub async fn mend(&self, chunk: &Chunk) -> RepairOutcome {
        let (columns, outcome) = (ColumnReader::new(&self.drives, chunk), Cell::new(RepairOutcome::NOTHING));
        let view = self.drives.view();
        let needs_a_failed_drive =
            chunk.margin(|id| view.membership().is_working(id)) < 0 && !chunk.is_lost(&view);
        let repair_batch = async |stripes: Range<usize>| {
            if needs_a_failed_drive
                && columns
                    .read_or_reconstruct(&Vec::from_iter(0..chunk.width()), stripes.clone())
                    .await
                    .is_err()
            {
                return outcome.update(|outcome| RepairOutcome { is_lost: true, ..outcome });
            }
            let all =
                (0..chunk.columns.len()).filter(|&column| columns.is_on_working_drive(column)).collect();
            let bad = bad_columns(&columns, all, stripes.clone()).await;
            for stripe in stripes.filter(|_| !bad.is_empty()) {
                let of_stripe = self.mend_row(&columns, bad.clone(), stripe).await;
                outcome.update(|outcome| outcome.and(of_stripe));
            }
        };
        join_all(
            chunk.stripe_batches().map(|stripes| self.io_scheduler.in_background(repair_batch(stripes))),
        )
        .await;
        outcome.get()
    }

    async fn mend_row(
        &self,
        columns: &ColumnReader<'_>,
        candidates: Vec<usize>,
        stripe: usize,
    ) -> RepairOutcome {
        let _writing = self.repairs.writing.acquire().await;
        let (chunk, stripes) = (columns.chunk, stripe..stripe + 1);
        let bad = bad_columns(columns, candidates, stripes.clone()).await;
        if bad.is_empty() {
            return RepairOutcome::NOTHING;
        }
        bad.iter().for_each(|&column| self.drives.record_bad_block(chunk.columns[column].drive));
        let blocks = match columns.read_or_reconstruct(&bad, stripes.clone()).await {
            Ok(blocks) => blocks,
            Err(fault) => {
                tracing::error!("shard {} cannot repair a block: {fault}", self.id.0);
                return RepairOutcome { repaired_blocks: 0, is_whole: false, is_lost: true };
            }
        };
        let mut outcome = RepairOutcome::NOTHING;
        for (column, block) in bad.into_iter().zip(blocks) {
            match self.overwrite_block(chunk.sectors(column, stripes.clone()), block).await {
                Ok(()) => outcome.repaired_blocks += 1,
                Err(fault) => {
                    tracing::error!("shard {} cannot repair a block: {fault}", self.id.0);
                    outcome.is_whole = false;
                }
            }
        }
        outcome
    }

    async fn overwrite_block(&self, extent: Extent, mut block: Buffer) -> Result<(), Fault> {
        block.pad();
        // A drive that has come back stale may have a hole there.
        let provision = async |device: &Device| device.provision(extent.offset, extent.len.into()).await;
        self.drives.with_device(extent.drive, provision).await?;
        self.drives.write(extent, &SharedBuffer::new(block), 0).await?;
        self.drives.flush([extent.drive]).await
    }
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
