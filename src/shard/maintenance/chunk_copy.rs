//! Copies one chunk's data into new space, as a [`RepairPlan`] says. It works on the stored bytes, so it
//! needs no encryption key.

use std::ops::Range;

use super::repair::repair_chunk;
use crate::chunk::{ColumnReader, FetchedBlocks, RepairPlan, WriteBatch, rewrite};
use crate::device::Fault;
use crate::placement::Scheme;
use crate::runtime::{Buffer, SharedBuffer, join_all};
use crate::schema::{Chunk, DataId};
use crate::shard::shard::Shard;
use crate::space::{Extents, Headroom};

/// Returns the chunks that are to replace `chunk`. Their new columns are written but not flushed. The caller
/// has pinned `data`, under which the new space is allocated. With `as_one_chunk`, the result is never split.
pub async fn execute_plan(
    shard: &Shard,
    data: DataId,
    chunk: &Chunk,
    plan: RepairPlan,
    as_one_chunk: bool,
) -> Result<Vec<Chunk>, Fault> {
    let mut new = chunk.clone();
    let filled = match plan {
        RepairPlan::Reencode(scheme) => return reencode(shard, data, chunk, scheme, as_one_chunk).await,
        RepairPlan::Copy { kept, added } => {
            // Verify before dropping copies, since those could be the only good ones.
            if added == 0 && !repair_chunk(shard, chunk).await.is_whole {
                return Err(Fault::Damaged("a copy that is to stay can't be verified".into()));
            }
            new.columns = kept.iter().map(|&copy| chunk.columns[copy]).collect();
            new.columns.extend(allocate_on_other_drives(shard, data, chunk, added).await?);
            (kept.len()..new.columns.len()).collect()
        }
        RepairPlan::Replace(columns) => {
            for (&column, extent) in
                columns.iter().zip(allocate_on_other_drives(shard, data, chunk, columns.len()).await?)
            {
                new.columns[column] = extent;
            }
            new.trim();
            columns
        }
    };
    if !filled.is_empty() {
        fill_columns(shard, chunk, &new, &filled).await?;
    }
    Ok(vec![new])
}

/// Allocates `count` more columns, on drives that the chunk is not on.
async fn allocate_on_other_drives(
    shard: &Shard,
    data: DataId,
    chunk: &Chunk,
    count: usize,
) -> Result<Extents, Fault> {
    let (len, taken) = (chunk.columns[0].len(), chunk.drives().collect::<Vec<_>>());
    let extents = shard.index.space().allocate(count, len, len, &taken, Headroom::None).await?;
    extents.iter().for_each(|&extent| shard.release_when_unpinned(data, extent));
    Ok(extents)
}

/// Writes the columns of `new` whose numbers are in `filled`, reading or reconstructing them from `old`.
pub async fn fill_columns(shard: &Shard, old: &Chunk, new: &Chunk, filled: &[usize]) -> Result<(), Fault> {
    let columns = ColumnReader::new(&shard.drives, old);
    let any_copy = [(0..old.columns.len()).find(|&copy| columns.is_on_working_drive(copy)).unwrap_or(0)];
    let sources = if old.width() == 1 { &any_copy[..] } else { filled };
    let fill = async |stripes: Range<usize>| {
        let pad = |mut buffer: Buffer| {
            buffer.pad();
            SharedBuffer::new(buffer)
        };
        let buffers: Vec<_> =
            columns.read_or_reconstruct(sources, stripes.clone()).await?.into_iter().map(pad).collect();
        let mut writes = WriteBatch::default();
        for (&column, buffer) in filled.iter().zip(buffers.iter().cycle()) {
            writes.add(new.sectors(column, stripes.clone()), buffer, 0);
        }
        writes.run(&shard.drives).await
    };
    let filled =
        join_all(old.stripe_batches().map(|stripes| shard.io_scheduler.in_background(fill(stripes)))).await;
    if columns.found_damage.get() {
        repair_chunk(shard, old).await;
    }
    filled.into_iter().collect()
}

async fn reencode(
    shard: &Shard,
    data: DataId,
    old: &Chunk,
    scheme: Scheme,
    as_one_chunk: bool,
) -> Result<Vec<Chunk>, Fault> {
    // Only a few may run at once, since each keeps buffers for its parity between steps.
    let _permit = shard.reencodings.acquire().await;
    let read = async |bytes: Range<usize>| {
        let step = async {
            let mut fetched =
                FetchedBlocks::read(&shard.drives, old, bytes.clone(), Buffer::new(bytes.len())).await;
            fetched
                .verify_and_rebuild(&shard.drives, old, &shard.rebuilds)
                .await
                .map(|()| fetched.into_buffer())
        };
        shard.io_scheduler.in_background(step).await
    };
    write_in_new_space(shard, data, old, scheme, as_one_chunk, read).await
}

/// Writes the bytes of `old` as one or more new chunks in `scheme`. `read` returns a range of those bytes,
/// verified.
pub async fn write_in_new_space(
    shard: &Shard,
    data: DataId,
    old: &Chunk,
    scheme: Scheme,
    as_one_chunk: bool,
    read: impl AsyncFnMut(Range<usize>) -> Result<Buffer, Fault>,
) -> Result<Vec<Chunk>, Fault> {
    let allocate = async |bytes| {
        let allocation = shard.allocate(scheme, bytes, as_one_chunk, Headroom::None).await?;
        allocation.columns.iter().for_each(|&extent| shard.release_when_unpinned(data, extent));
        Ok(allocation)
    };
    let write = async |writes: WriteBatch| shard.io_scheduler.in_background(writes.run(&shard.drives)).await;
    rewrite(old, allocate, read, write).await
}
