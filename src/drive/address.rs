//! Where bytes are: on which drives, at which offsets.

use std::fmt;

use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

/// The unit of all I/O and of allocation, whatever the device's own sector size.
pub const SECTOR: usize = crate::runtime::ALIGNMENT;
/// The unit in which shards lease a drive. No extent crosses a zone's end.
pub const ZONE: usize = 4 << 20;

/// A drive's number within its node, kept in its superblock and never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DriveId(pub u16);

/// Whole sectors, side by side in one zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Extent {
    pub drive: DriveId,
    pub offset: u64,
    pub len: u32,
}

impl Extent {
    pub fn zone(&self) -> u32 {
        (self.offset / ZONE as u64) as u32
    }

    pub fn end(&self) -> u64 {
        self.offset + u64::from(self.len)
    }

    /// Its sectors, numbered within its zone.
    pub(super) fn sectors(&self) -> std::ops::Range<usize> {
        let first = (self.offset % ZONE as u64) as usize / SECTOR;
        first..first + self.len as usize / SECTOR
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} bytes at offset {} of drive {}", self.len, self.offset, self.drive.0)
    }
}

/// Extents of one length, each on another drive, that hold the same bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Copies(SmallVec<[Extent; 1]>);

impl Copies {
    pub fn one(extent: Extent) -> Self {
        Self(smallvec![extent])
    }

    pub fn extents(&self) -> &[Extent] {
        &self.0
    }

    pub fn len(&self) -> usize {
        self.0.first().map_or(0, |extent| extent.len as usize)
    }

    /// The same range of every copy.
    pub fn slice(&self, start: usize, len: usize) -> Self {
        assert!(start + len <= self.len() && (start | len).is_multiple_of(SECTOR));
        let cut =
            |extent: &Extent| Extent { offset: extent.offset + start as u64, len: len as u32, ..*extent };
        Self(self.0.iter().map(cut).collect())
    }

    /// Grows to take in `next`, if that follows directly on every drive.
    pub fn try_extend(&mut self, next: &Self) -> bool {
        let adjoins = |(ours, theirs): (&Extent, &Extent)| {
            ours.drive == theirs.drive && ours.end() == theirs.offset && ours.zone() == theirs.zone()
        };
        let extends = self.0.len() == next.0.len() && self.0.iter().zip(&next.0).all(adjoins);
        if extends {
            self.0.iter_mut().for_each(|extent| extent.len += next.len() as u32);
        }
        extends
    }
}

/// Pieces of drives that are read and written as one string of bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span(pub Vec<Copies>);

impl Span {
    pub fn len(&self) -> usize {
        self.0.iter().map(Copies::len).sum()
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.0.iter().flat_map(Copies::extents).copied()
    }

    /// The first copy of the sector that holds byte `at`, to name it in a message.
    pub fn extent_at(&self, at: usize) -> Extent {
        let piece = self.pieces(at - at % SECTOR, SECTOR).next().expect("the byte lies in the span");
        piece.0[0]
    }

    /// The pieces that hold `len` bytes from `start`.
    pub(super) fn pieces(&self, mut start: usize, mut len: usize) -> impl Iterator<Item = Copies> {
        assert!(start + len <= self.len());
        self.0.iter().filter_map(move |copies| {
            let skipped = start.min(copies.len());
            let taken = len.min(copies.len() - skipped);
            start -= skipped;
            len -= taken;
            (taken > 0).then(|| copies.slice(skipped, taken))
        })
    }
}
