//! Reads a file's metadata.

use std::sync::Arc;

use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::encoding::thrift::{self, Item};
use super::error::{guarded, malformed};
use crate::select::session::{Reservation, Session};
use crate::select::{Code, Result};

const TAIL_BYTES: u64 = 8;
/// The crate builds the schema by recursion.
const MAX_SCHEMA_DEPTH: usize = 64;
/// About what the crate keeps of a structure, and of an element of the schema.
const MEMORY_PER_STRUCTURE: usize = 160;
const MEMORY_PER_ELEMENT: usize = 600;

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

/// The optional fields that Select has no use for, which are kept from the crate. It decodes a field by its id
/// whatever its type, and some writers, such as Dremio, gave fields of their own the ids that were free then.
fn is_unused(path: &[i16]) -> bool {
    // Field 4 is the list of row groups. Of each, 1 is the list of column chunks, and 3 is a chunk's metadata.
    matches!(path, [5 | (8..)] | [4, (4..)] | [4, 1, (4..)] | [4, 1, 3, 8 | 10 | (13..)])
}

/// The memory that its structures will take, if they are whole and the schema is a tree of a sane depth.
fn estimate_memory(footer: &[u8]) -> Option<usize> {
    // For each open group, how many children it still lacks and the length of its path.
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
