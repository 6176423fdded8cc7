//! Moves single columns of a map's chunks into new space, for defragmenting and rebalancing. The chunks keep
//! their scheme.

use smallvec::SmallVec;

use super::chunk_copy::fill_columns;
use super::chunk_map::ChunkMap;
use super::relocation::replace_map;
use super::scan_item::{ScanItem, pin_map};
use crate::array::{DriveId, Extent};
use crate::device::Fault;
use crate::runtime::join_all;
use crate::schema::{BLOCK, Chunk, DataId};
use crate::shard::error::StoreError;
use crate::shard::shard::Shard;

/// The columns of one chunk that are to move, each with the drive that it goes to. That is its own drive, or
/// one that the chunk is not on.
pub type ColumnMoves = SmallVec<[(usize, DriveId); 2]>;

/// Makes the `moves` of each of the map's chunks, and returns how many bytes it has moved. What finds no space
/// stays where it is.
///
/// `allocate` is given a drive, the bytes that are wanted, and a unit. It may return a smaller multiple of
/// that unit, and the chunk is then split.
pub async fn move_columns(
    shard: &Shard,
    item: &ScanItem,
    map: &ChunkMap,
    moves: &[ColumnMoves],
    allocate: impl AsyncFn(DriveId, usize, usize) -> Result<Extent, Fault>,
) -> Result<u64, StoreError> {
    let _pins = pin_map(shard, item, map).await?;
    let mover = Mover { shard, data: item.data, may_split: map.is_page, allocate };
    let moved =
        join_all(map.chunks.iter().zip(moves).map(|(chunk, moves)| mover.move_chunk(chunk, moves))).await;
    let (chunks, bytes): (Vec<_>, Vec<_>) = moved.into_iter().unzip();
    let bytes = bytes.into_iter().sum();
    if bytes > 0 {
        replace_map(shard, item, map, &ChunkMap { chunks: chunks.concat(), ..*map }).await?;
    }
    Ok(bytes)
}

struct Mover<'a, Allocate> {
    shard: &'a Shard,
    /// The pinned id under which the new space is allocated.
    data: DataId,
    /// A head or a part's row can describe only one chunk.
    may_split: bool,
    allocate: Allocate,
}

impl<Allocate: AsyncFn(DriveId, usize, usize) -> Result<Extent, Fault>> Mover<'_, Allocate> {
    /// Returns the chunks that are to replace `chunk`, and the bytes that were written for them.
    async fn move_chunk(&self, chunk: &Chunk, moves: &ColumnMoves) -> (Vec<Chunk>, u64) {
        let (mut chunks, mut bytes, mut rest) = (Vec::new(), 0, Some(chunk.clone()));
        while let Some(chunk) = rest.take() {
            // A data column may have no block in the last stripe.
            let moves: ColumnMoves =
                moves.iter().copied().filter(|&(column, _)| chunk.columns[column].len > 0).collect();
            let moved =
                if moves.is_empty() { None } else { self.move_first_stripes(&chunk, &moves).await.ok() };
            let Some((moved, later)) = moved else {
                chunks.push(chunk);
                break;
            };
            bytes += moves.iter().map(|&(column, _)| u64::from(moved.columns[column].len)).sum::<u64>();
            chunks.push(moved);
            rest = later;
        }
        (chunks, bytes)
    }

    /// Moves as many stripes as it finds space for in one piece. Returns those as one chunk, and any that are
    /// left as another.
    async fn move_first_stripes(
        &self,
        chunk: &Chunk,
        moves: &ColumnMoves,
    ) -> Result<(Chunk, Option<Chunk>), Fault> {
        let (mut stripes, mut extents) = (chunk.stripes(), Vec::new());
        for &(column, drive) in moves {
            let wanted = chunk.sectors(column, 0..stripes).len();
            let extent =
                (self.allocate)(drive, wanted, if self.may_split { BLOCK.min(wanted) } else { wanted })
                    .await?;
            self.shard.release_when_unpinned(self.data, *extents.push_mut(extent));
            if extent.len() < wanted {
                stripes = extent.len() / BLOCK;
            }
        }
        let mut old = chunk.clone();
        let later = (stripes < old.stripes()).then(|| old.split_off(stripes));
        let (mut new, columns) = (old.clone(), Vec::from_iter(moves.iter().map(|&(column, _)| column)));
        columns.iter().zip(extents).for_each(|(&column, extent)| new.columns[column] = extent);
        new.trim();
        fill_columns(self.shard, &old, &new, &columns).await.map(|()| (new, later))
    }
}
