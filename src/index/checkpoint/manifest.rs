//! The manifest, which lists everything that an index has on the drives: its log, its checkpoint state and
//! its levels of tables.

use std::collections::HashMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::root::{ROOT, Root};
use super::state::Checkpoint;
use crate::array::{Extent, RecordFormat, Span, Versioned};
use crate::device::{Fault, SECTOR};
use crate::index::mirrors::{MirrorSet, Pointer};
use crate::index::table::{Level, RowCounts, Slice, Table, TableResources};
use crate::space::{Allocation, AllocationPurpose};

pub const MANIFEST: RecordFormat = RecordFormat { name: "the manifest", magic: *b"PMAN", version: 1 };

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    /// The log's copy on each mirror.
    pub log: Vec<Span>,
    /// The log position at which a replay begins. The levels and `state` include every change before it.
    pub position: u64,
    /// The checkpoint state: the space map and the counters.
    pub state: Pointer,
    /// The footer of each table. A table is listed once, even if several slices use it.
    pub tables: Vec<Pointer>,
    /// Newest first.
    pub levels: Vec<LevelEntry>,
}

impl Versioned for Manifest {
    type Version1 = Self;
}

/// A [`Level`] as it is stored.
#[derive(Serialize, Deserialize)]
pub struct LevelEntry {
    pub counts: RowCounts,
    pub slices: Vec<SliceEntry>,
}

/// A [`Slice`] as it is stored.
#[derive(Serialize, Deserialize)]
pub struct SliceEntry {
    /// An index into [`Manifest::tables`].
    pub table: usize,
    pub first: ByteBuf,
    pub end: ByteBuf,
}

impl Manifest {
    pub fn new(log: &[Rc<Allocation>], checkpoint: &Checkpoint, levels: &[Level]) -> Self {
        let (mut tables, mut numbers) = (Vec::new(), HashMap::new());
        let mut entry = |slice: &Slice| SliceEntry {
            table: *numbers.entry(Rc::as_ptr(&slice.table)).or_insert_with(|| {
                tables.push(slice.table.pointer.clone());
                tables.len() - 1
            }),
            first: ByteBuf::from(&*slice.first),
            end: ByteBuf::from(&*slice.end),
        };
        let levels = levels.iter().map(|level| LevelEntry {
            counts: level.counts,
            slices: level.slices.iter().map(&mut entry).collect(),
        });
        Self {
            levels: levels.collect(),
            log: log.iter().map(|copy| Span::clone(copy)).collect(),
            position: checkpoint.position,
            state: checkpoint.state.clone(),
            tables,
        }
    }

    /// The space of every copy of every structure that the manifest lists.
    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        let pointers = self.tables.iter().chain([&self.state]);
        self.log.iter().chain(pointers.flat_map(|pointer| &pointer.copies)).flat_map(Span::extents)
    }

    /// Forgets the copies that are not on a mirror. It fails if that leaves some structure without a copy.
    pub fn keep_trusted(&mut self, mirrors: &MirrorSet) -> Result<(), Fault> {
        let pointers = self.tables.iter_mut().chain([&mut self.state]);
        let mut structures = pointers.map(|pointer| &mut pointer.copies).chain([&mut self.log]);
        structures.try_for_each(|copies| mirrors.keep_trusted(copies))
    }

    /// Builds the levels in memory, without reading any table. The allocator must already have adopted the
    /// tables' space.
    pub fn open_levels(
        &self,
        mirrors: &MirrorSet,
        resources: &Rc<TableResources>,
    ) -> Result<Rc<[Level]>, Fault> {
        let open = |pointer: &Pointer| {
            Ok(Table::new(resources, mirrors.salt(), pointer.clone(), pointer.take_ownership(mirrors)?))
        };
        let tables = self.tables.iter().map(open).collect::<Result<Vec<_>, Fault>>()?;
        let slice = |entry: &SliceEntry| {
            let table = tables.get(entry.table).ok_or_else(|| MANIFEST.malformed("a slice has no table"))?;
            Ok(Slice {
                table: table.clone(),
                first: entry.first[..].into(),
                end: entry.end[..].into(),
                movable: None,
            })
        };
        let numbers = (0..self.levels.len() as u64).rev();
        numbers
            .zip(&self.levels)
            .map(|(number, level)| {
                Ok(Level {
                    number,
                    counts: level.counts,
                    slices: level.slices.iter().map(slice).collect::<Result<_, Fault>>()?,
                })
            })
            .collect()
    }

    /// Writes the manifest and flushes the mirrors, which also makes the tables written before it durable.
    /// Returns an encoded root that points at the manifest, for the caller to write, and the manifest's
    /// space.
    pub async fn write(
        &self,
        mirrors: &MirrorSet,
        generation: u64,
    ) -> Result<(Vec<u8>, Vec<Allocation>), Fault> {
        let (manifest, allocations) =
            Pointer::write(mirrors, &MANIFEST.encode(mirrors.salt(), self), 0, AllocationPurpose::Reclaiming)
                .await?;
        let root = ROOT.encode(mirrors.salt(), &Root { generation, manifest });
        if root.len() > SECTOR {
            // The free space is so fragmented that the list of the manifest's extents doesn't fit in the
            // root's sector.
            return Err(Fault::Full);
        }
        mirrors.flush().await?;
        Ok((root, allocations))
    }
}
