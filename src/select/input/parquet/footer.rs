//! Reads the footer of a Parquet file, which holds its metadata.

use std::sync::Arc;

use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::encoding::thrift::{self, Item};
use super::error::{guarded, malformed};
use crate::select::session::{Reservation, Session};
use crate::select::{Code, Result};

/// A file ends with the footer's length and the magic `PAR1`, of 4 bytes each.
const TAIL_BYTES: u64 = 8;
/// The schema's depth is limited because the crate builds it by recursion.
const MAX_SCHEMA_DEPTH: usize = 64;
/// Roughly the memory that the crate takes for each Thrift structure.
const MEMORY_PER_STRUCTURE: usize = 160;
/// Roughly the memory that the crate takes for each element of the schema.
const MEMORY_PER_ELEMENT: usize = 600;

/// Returns the file's metadata, and the reservation for the memory that it takes.
pub fn read(session: &Arc<Session>) -> Result<(ParquetMetaData, Reservation)> {
    let end = session.object_size.saturating_sub(TAIL_BYTES);
    let len = match session.read_all(end..session.object_size, Vec::new())?[..] {
        [a, b, c, d, b'P', b'A', b'R', b'1'] => u32::from_le_bytes([a, b, c, d]),
        [.., b'P', b'A', b'R', b'E'] => {
            return Err(Code::ParquetParsingError.because("The Parquet file is encrypted"));
        }
        _ => {
            let cause = "The object does not end as Parquet does: it is something else, cut short, or compressed as a whole";
            return Err(Code::ParquetParsingError.because(cause));
        }
    };
    let start = end.checked_sub(len.into()).ok_or_else(|| malformed("its footer is longer than itself"))?;
    let mut memory = session.reserve(2 * len as usize)?;
    let footer = session.read_all(start..end, Vec::new())?;
    session.record_processed(footer.len());
    let unreadable = || malformed("its footer can't be read");
    let trimmed = thrift::copy_without(&footer, is_unused).ok_or_else(unreadable)?;
    drop(footer);
    memory.grow_to(trimmed.capacity() + trimmed.len() + estimate_memory(&trimmed).ok_or_else(unreadable)?)?;
    Ok((guarded(|| ParquetMetaDataReader::decode_metadata(&trimmed))?, memory))
}

/// Whether the Thrift field at `path` is an optional one that Select doesn't use. Those are removed before
/// the crate sees the footer. The crate decodes a field by its id whatever its type, and some writers, such
/// as Dremio, put their own fields at ids that the format has since assigned.
fn is_unused(path: &[i16]) -> bool {
    // Field 4 is the list of row groups. In a row group, field 1 is the list of column chunks. In a column
    // chunk, field 3 is its metadata.
    matches!(path, [5 | (8..)] | [4, (4..)] | [4, 1, (4..)] | [4, 1, 3, 8 | 10 | (13..)])
}

/// Estimates the memory that the decoded footer will take. Returns `None` if the footer is malformed, or its
/// schema is not a tree of at most [`MAX_SCHEMA_DEPTH`] levels.
fn estimate_memory(footer: &[u8]) -> Option<usize> {
    // For each unfinished group of the schema: how many children are still to come, and the length of its
    // path.
    let (mut open, mut is_valid) = (Vec::<(i64, usize)>::new(), true);
    let (mut memory, mut name_len, mut children) = (0, 0, 0);
    // Field 2 is the list of the schema's elements. Of each, 4 is its name and 5 its number of children.
    thrift::walk(footer, &mut |path, item| match (path, item) {
        ([2, 4], Item::Bytes(len)) => name_len = len,
        ([2, 5], Item::Number(count)) => children = count,
        ([2], Item::End) if is_valid => {
            let path_len = open.last().map_or(0, |(_, len)| *len) + name_len + size_of::<String>();
            memory += MEMORY_PER_ELEMENT + 3 * path_len;
            open.last_mut().into_iter().for_each(|(remaining, _)| *remaining -= 1);
            open.push((std::mem::take(&mut children), path_len));
            is_valid = open.len() <= MAX_SCHEMA_DEPTH && open.iter().all(|(remaining, _)| *remaining >= 0);
            while open.pop_if(|(remaining, _)| *remaining == 0).is_some() {}
        }
        (_, Item::End) => memory += MEMORY_PER_STRUCTURE,
        _ => memory += size_of::<i64>(),
    })?;
    (is_valid && open.is_empty()).then_some(memory)
}
