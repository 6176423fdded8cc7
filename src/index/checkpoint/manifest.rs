//! The manifest, which lists everything that an index has on the drives: its log, its checkpoint state and
//! its levels of tables. A level of several pages has each in a place of its own, so a new manifest writes
//! only the pages that have changed.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::array::{RecordFormat, Span, Versioned};
use crate::index::mirrors::Pointer;
use crate::index::table::{RowCounts, Slice};

pub const MANIFEST: RecordFormat = RecordFormat { name: "the manifest", magic: *b"PMAN", version: 2 };
pub const MANIFEST_PAGE: RecordFormat =
    RecordFormat { name: "a page of the manifest", magic: *b"PMPG", version: 1 };

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    /// The log's copy on each mirror.
    pub log: Vec<Span>,
    /// The log position at which a replay begins. The levels and `state` include every change before it.
    pub position: u64,
    /// The checkpoint state.
    pub state: Pointer,
    /// Newest first.
    pub levels: Vec<LevelEntry>,
}

/// A level as it is stored. One of its two lists is empty.
#[derive(Serialize, Deserialize)]
pub struct LevelEntry {
    pub counts: RowCounts,
    pub slices: PageEntries,
    pub pages: Vec<Pointer>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct PageEntries(pub Vec<SliceEntry>);

/// A [`Slice`] as it is stored.
#[derive(Serialize, Deserialize)]
pub struct SliceEntry {
    /// The table's footer. Several slices may point at the same.
    pub table: Pointer,
    pub first: ByteBuf,
    pub end: ByteBuf,
}

impl PageEntries {
    pub fn new(slices: &[Slice]) -> Self {
        let entry = |slice: &Slice| SliceEntry {
            table: slice.table.pointer.clone(),
            first: ByteBuf::from(&*slice.first),
            end: ByteBuf::from(&*slice.end),
        };
        Self(slices.iter().map(entry).collect())
    }
}

impl Versioned for PageEntries {
    type Version1 = Self;
}

/// A manifest of version 1, which has no pages, and whose slices name their tables by a number.
#[derive(Deserialize)]
pub struct ManifestV1 {
    log: Vec<Span>,
    position: u64,
    state: Pointer,
    tables: Vec<Pointer>,
    levels: Vec<(RowCounts, Vec<SliceV1>)>,
}

#[derive(Deserialize)]
struct SliceV1(usize, ByteBuf, ByteBuf);

impl Versioned for Manifest {
    type Version1 = ManifestV1;
}

impl From<ManifestV1> for Manifest {
    fn from(ManifestV1 { log, position, state, tables, levels }: ManifestV1) -> Self {
        // A slice without a table gets a pointer without copies, which recovery reports as damage.
        let slice = |SliceV1(table, first, end)| SliceEntry {
            table: tables.get(table).cloned().unwrap_or_default(),
            first,
            end,
        };
        let level = |(counts, slices): (_, Vec<_>)| LevelEntry {
            counts,
            slices: PageEntries(slices.into_iter().map(slice).collect()),
            pages: Vec::new(),
        };
        Self { log, position, state, levels: levels.into_iter().map(level).collect() }
    }
}
