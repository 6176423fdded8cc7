//! What an index consists of, on the drive: root → manifest → log, ledger and runs.

use std::collections::HashMap;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::root::{ROOT, Root};
use super::state::Checkpoint;
use crate::drive::envelope::RecordFormat;
use crate::drive::{Allocation, AllocationPurpose, Extent, Fault, Membership, SECTOR, Span};
use crate::index::mirrors::{self, MirrorSet, Pointer};
use crate::index::table::{Level, RowCounts, Slice, Table, TableResources};

pub const MANIFEST: RecordFormat = RecordFormat { name: "the manifest", magic: *b"PMAN", version: 1 };

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    /// Its copies.
    pub log: Vec<Span>,
    /// The tiers and the ledger hold all that the log does before this position.
    pub position: u64,
    pub state: Pointer,
    pub tables: Vec<Pointer>,
    /// Newest first.
    pub levels: Vec<LevelEntry>,
}

#[derive(Serialize, Deserialize)]
pub struct LevelEntry {
    pub counts: RowCounts,
    pub slices: Vec<SliceEntry>,
}

#[derive(Serialize, Deserialize)]
pub struct SliceEntry {
    /// In `Manifest::runs`.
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

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        let pointers = self.tables.iter().chain([&self.state]);
        self.log.iter().chain(pointers.flat_map(|pointer| &pointer.copies)).flat_map(Span::extents)
    }

    pub fn keep_trusted(&mut self, membership: &Membership) -> Result<(), Fault> {
        let pointers = self.tables.iter_mut().chain([&mut self.state]);
        let mut structures = pointers.map(|pointer| &mut pointer.copies).chain([&mut self.log]);
        structures.try_for_each(|copies| mirrors::keep_trusted(copies, membership))
    }

    /// The runs' space must have been adopted.
    pub fn open_levels(
        &self,
        mirrors: &MirrorSet,
        resources: &Rc<TableResources>,
    ) -> Result<Rc<[Level]>, Fault> {
        let open = |pointer: &Pointer| {
            Ok(Table::new(resources, mirrors.salt(), pointer.clone(), pointer.take_ownership(mirrors)?, None))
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

    /// Writes and flushes the manifest and all written before it, and returns a root for it.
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
            // The only free space is in crumbs.
            return Err(Fault::Full);
        }
        mirrors.flush().await?;
        Ok((root, allocations))
    }
}
