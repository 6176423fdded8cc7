//! Rebalances one shard: scans its objects, and moves columns from the fullest drives to the emptiest.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use super::balance::Balance;
use crate::array::Drives;
use crate::device::Fault;
use crate::jobs::schedule::Backoff;
use crate::runtime::clock::{self, Instant};
use crate::runtime::join_all;
use crate::schema::Chunk;
use crate::shard::Shard;
use crate::shard::maintenance::{self, ColumnMoves, ScanCursor, ScanItem};

/// A scan that has moved nothing for this long is not expected to make room soon.
const PROMISING_TIME: Duration = Duration::from_secs(2);

struct Scan {
    cursor: ScanCursor,
    /// What has been read and not looked at yet.
    items: VecDeque<ScanItem>,
    has_moved: bool,
    /// When the scan began, or last moved something.
    last_progress: Instant,
}

pub struct Rebalancing {
    shard: Rc<Shard>,
    drives: Rc<Drives>,
    scan: Option<Scan>,
    /// Delays the next scan after one that could move nothing, as when every chunk is on every drive.
    backoff: Backoff,
    /// The drives' free bytes after such a scan. There is no point in another until they change.
    free_bytes_when_stuck: Option<u64>,
}

impl Rebalancing {
    pub fn new(shard: Rc<Shard>, drives: Rc<Drives>) -> Self {
        Self { shard, drives, scan: None, backoff: Backoff::default(), free_bytes_when_stuck: None }
    }

    /// Whether there may be something to move, if the drives are uneven.
    pub fn may_move(&self) -> bool {
        !self.backoff.is_waiting()
            && self.free_bytes_when_stuck.is_none_or(|bytes| bytes != self.free_bytes())
            && self.shard.index.space().object_bytes().values().any(|&bytes| bytes > 0)
    }

    fn free_bytes(&self) -> u64 {
        self.drives.view().drives.values().map(|drive| drive.free_zones.free_bytes()).sum()
    }

    /// Keeps only the scan's place while the drives are even. The rest of its batch is left to a later scan.
    pub fn pause(&mut self) {
        if let Some(scan) = &mut self.scan {
            (scan.items, scan.last_progress) = (VecDeque::new(), clock::now());
        }
    }

    pub fn is_promising(&self) -> bool {
        self.may_move()
            && self.scan.as_ref().is_none_or(|scan| clock::now().since(scan.last_progress) < PROMISING_TIME)
    }

    /// Forgets what earlier scans have found, because the drives have changed.
    pub fn reset(&mut self) {
        (self.scan, self.backoff, self.free_bytes_when_stuck) = (None, Backoff::default(), None);
    }

    /// Moves about `max_bytes`, but looks at no more than one batch of objects. Returns the bytes moved.
    pub async fn step(&mut self, mut balance: Balance, max_bytes: u64) -> u64 {
        let mut scan = self.scan.take().unwrap_or_else(|| Scan {
            cursor: ScanCursor::default(),
            items: VecDeque::new(),
            has_moved: false,
            last_progress: clock::now(),
        });
        let moved = self.move_some(&mut scan, &mut balance, max_bytes).await;
        if let Err(fault) = &moved {
            tracing::warn!("rebalancing will go on later: {fault}");
        } else if moved != Ok(0) {
            (scan.has_moved, scan.last_progress, self.backoff) = (true, clock::now(), Backoff::default());
        }
        if moved.is_ok() && !(scan.cursor.has_ended() && scan.items.is_empty()) {
            self.scan = Some(scan);
        } else if !scan.has_moved || moved.is_err() {
            self.backoff.schedule_retry();
            self.free_bytes_when_stuck = moved.is_ok().then(|| self.free_bytes());
        }
        moved.unwrap_or(0)
    }

    async fn move_some(&self, scan: &mut Scan, balance: &mut Balance, max_bytes: u64) -> Result<u64, Fault> {
        if scan.items.is_empty() && !scan.cursor.has_ended() {
            scan.items = maintenance::scan_batch(&self.shard, &mut scan.cursor).await?.into();
        }
        let (mut items, mut planned, mut bytes) = (Vec::new(), Vec::new(), 0);
        // The rest of a large object is left to a later scan, so that a slow pace is kept.
        while bytes < max_bytes
            && let Some(item) = scan.items.pop_front()
        {
            for (at, map) in item.maps.iter().enumerate() {
                let plan = |chunk: &Chunk| {
                    let moves = if bytes < max_bytes { balance.plan(chunk) } else { ColumnMoves::new() };
                    bytes +=
                        moves.iter().map(|&(column, _)| u64::from(chunk.columns[column].len)).sum::<u64>();
                    moves
                };
                let moves = Vec::from_iter(map.chunks.iter().map(plan));
                if moves.iter().any(|moves| !moves.is_empty()) {
                    planned.push((items.len(), at, moves));
                }
            }
            items.push(item);
        }
        let allocate =
            async |drive, wanted, unit| self.shard.index.space().allocate_on(drive, wanted, unit).await;
        let moves = planned.iter().map(|(item, map, moves)| {
            maintenance::move_columns(&self.shard, &items[*item], &items[*item].maps[*map], moves, &allocate)
        });
        // A map that a client has changed meanwhile, or that found no space, stays as it is.
        Ok(join_all(moves).await.into_iter().flatten().sum())
    }
}
