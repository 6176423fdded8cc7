//! Defragments one shard: scans its objects, and moves those that lie in the zones that are to be emptied.

use std::rc::Rc;

use crate::array::DriveId;
use crate::device::Fault;
use crate::runtime::clock::{self, Instant};
use crate::runtime::join_all;
use crate::schema::Chunk;
use crate::shard::Shard;
use crate::shard::maintenance::{self, ChunkMap, ColumnMoves, ScanCursor, ScanItem};
use crate::space::Defragmenter;

pub struct Defragmenting {
    shard: Rc<Shard>,
    plan: Defragmenter,
    /// The scan of the round in progress, and when it began.
    round: Option<(ScanCursor, Instant)>,
    /// No round begins before this, unless space is short.
    rests_until: Instant,
}

impl Defragmenting {
    pub fn new(shard: Rc<Shard>) -> Self {
        let plan = Defragmenter::new(shard.index.space().clone());
        Self { shard, plan, round: None, rests_until: Instant::default() }
    }

    pub fn is_running(&self) -> bool {
        self.round.is_some()
    }

    fn due_drives(&mut self, is_pressing: bool) -> Vec<DriveId> {
        let due = self.plan.due_drives(is_pressing);
        if is_pressing || clock::now() >= self.rests_until { due } else { Vec::new() }
    }

    pub fn has_work(&mut self, is_pressing: bool) -> bool {
        self.is_running() || !self.due_drives(is_pressing).is_empty()
    }

    /// Begins a round or scans one batch, and returns how many bytes that has moved.
    pub async fn step(&mut self, is_pressing: bool) -> u64 {
        let Some((mut cursor, began)) = self.round.take() else {
            let due = self.due_drives(is_pressing);
            if self.plan.begin_round(&due).await {
                self.round = Some((ScanCursor::default(), clock::now()));
            }
            return 0;
        };
        let moved = self.move_batch(&mut cursor).await;
        if let Err(fault) = &moved {
            tracing::warn!("defragmenting will go on later: {fault}");
        }
        let has_data_to_move = self.plan.has_data_to_move();
        if moved.is_ok() && has_data_to_move && !cursor.has_ended() {
            self.plan.return_unused_zones().await;
            self.round = Some((cursor, began));
        } else {
            self.plan.end_round().await;
            self.rests_until = clock::now() + clock::now().since(began);
        }
        moved.unwrap_or(0)
    }

    async fn move_batch(&self, cursor: &mut ScanCursor) -> Result<u64, Fault> {
        let items = maintenance::scan_batch(&self.shard, cursor).await?;
        let is_to_move = |map: &ChunkMap| {
            map.chunks.iter().flat_map(Chunk::extents).any(|extent| self.plan.is_to_move(extent))
        };
        let maps = items.iter().flat_map(|item| item.maps.iter().map(move |map| (item, map)));
        let moved =
            join_all(maps.filter(|(_, map)| is_to_move(map)).map(|(item, map)| self.move_map(item, map)))
                .await;
        Ok(moved.into_iter().sum())
    }

    async fn move_map(&self, item: &ScanItem, map: &ChunkMap) -> u64 {
        let moves_of = |chunk: &Chunk| -> ColumnMoves {
            let columns =
                chunk.columns.iter().enumerate().filter(|(_, extent)| self.plan.is_to_move(**extent));
            columns.map(|(column, extent)| (column, extent.drive)).collect()
        };
        let moves = Vec::from_iter(map.chunks.iter().map(moves_of));
        let allocate = async |drive, wanted, unit| self.plan.allocate(drive, wanted, unit).await;
        // Whatever stays behind only makes the round gain less.
        maintenance::move_columns(&self.shard, item, map, &moves, allocate).await.unwrap_or(0)
    }
}
