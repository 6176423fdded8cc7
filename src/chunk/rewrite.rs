//! Writes the stored bytes of one chunk into new space, in whatever scheme that space has.

use std::ops::Range;

use super::writer::{ChunkAllocation, ChunkWriter, WriteBatch};
use crate::runtime::{Arena, Buffer};
use crate::schema::{BLOCK, Chunk};

/// Returns the chunks that hold the bytes of `old` now. They are written but not flushed.
///
/// `allocate` is given the number of bytes that are left, and may return space for fewer. `read` returns a
/// range of the bytes of `old`, verified, and `write` runs a batch of writes.
pub async fn rewrite<E>(
    old: &Chunk,
    mut allocate: impl AsyncFnMut(usize) -> Result<ChunkAllocation, E>,
    mut read: impl AsyncFnMut(Range<usize>) -> Result<Buffer, E>,
    mut write: impl AsyncFnMut(WriteBatch) -> Result<(), E>,
) -> Result<Vec<Chunk>, E> {
    let (mut chunks, mut done) = (Vec::new(), 0);
    while done < old.len() {
        let (mut chunk_writer, first_block) =
            (ChunkWriter::new(allocate(old.len() - done).await?), done / BLOCK);
        let mut writes = WriteBatch::default();
        loop {
            let bytes = done..done + chunk_writer.remaining().min(Arena::LARGE);
            done = bytes.end;
            chunk_writer.append(read(bytes).await?, None, &mut writes);
            if chunk_writer.remaining() == 0 {
                break;
            }
            write(std::mem::take(&mut writes)).await?;
        }
        let encryption =
            old.encryption.as_ref().map(|encryption| encryption.slice(first_block..done.div_ceil(BLOCK)));
        chunks.push(Chunk { encryption, ..chunk_writer.finish(&mut writes) });
        write(writes).await?;
    }
    Ok(chunks)
}
