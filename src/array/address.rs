//! Addresses: on which drive, and at which offsets, some bytes are.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::device::{SECTOR, ZONE};

/// A drive's number within its node. The membership assigns it, and never reuses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DriveId(pub u16);

impl fmt::Display for DriveId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// Consecutive whole sectors within one zone of one drive. `offset` and `len` are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Extent {
    pub drive: DriveId,
    pub offset: u64,
    pub len: u32,
}

impl Extent {
    /// The extent of `sectors`, which are numbered from the start of `zone`.
    pub fn in_zone(drive: DriveId, zone: u32, sectors: Range<usize>) -> Self {
        Self {
            drive,
            offset: u64::from(zone) * ZONE as u64 + (sectors.start * SECTOR) as u64,
            len: (sectors.len() * SECTOR) as u32,
        }
    }

    /// The number of the zone that the extent lies in.
    pub fn zone(&self) -> u32 {
        (self.offset / ZONE as u64) as u32
    }

    pub fn end(&self) -> u64 {
        self.offset + u64::from(self.len)
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// The `len` bytes that begin `start` bytes into the extent. Both must be multiples of a sector.
    pub fn slice(&self, start: usize, len: usize) -> Self {
        assert!(start + len <= self.len() && (start | len).is_multiple_of(SECTOR));
        Self { offset: self.offset + start as u64, len: len as u32, ..*self }
    }

    /// Whether all of `other` lies within this extent.
    pub fn contains(&self, other: &Self) -> bool {
        self.drive == other.drive && self.offset <= other.offset && other.end() <= self.end()
    }

    /// Whether `next` begins where this extent ends, in the same zone.
    pub fn adjoins(&self, next: &Self) -> bool {
        self.drive == next.drive && self.end() == next.offset && self.zone() == next.zone()
    }

    /// The extent's sectors, numbered from the start of its zone.
    pub fn sectors(&self) -> Range<usize> {
        let first = (self.offset % ZONE as u64) as usize / SECTOR;
        first..first + self.len as usize / SECTOR
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} bytes at offset {} of drive {}", self.len, self.offset, self.drive)
    }
}

/// One or more extents of one drive, which are read and written as one string of bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span(pub Vec<Extent>);

impl Span {
    pub fn len(&self) -> usize {
        self.0.iter().map(Extent::len).sum()
    }

    pub fn drive(&self) -> DriveId {
        self.0[0].drive
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.0.iter().copied()
    }

    /// Keeps the first `at` bytes, which must be whole sectors, and returns the rest.
    pub fn split_off(&mut self, at: usize) -> Self {
        let rest = Self(self.pieces(at, self.len() - at).collect());
        self.0 = self.pieces(0, at).collect();
        rest
    }

    /// Says where on the drive byte `at` of the span lies, for an error message.
    pub fn describe(&self, at: usize) -> String {
        format!("offset {} of drive {}", self.extent_at(at).offset, self.drive())
    }

    /// The sector that holds byte `at` of the span.
    pub fn extent_at(&self, at: usize) -> Extent {
        self.pieces(at - at % SECTOR, SECTOR).next().expect("the byte lies in the span")
    }

    /// The extents that hold `len` bytes of the span from `start` on. Both must be multiples of a sector.
    pub(super) fn pieces(&self, mut start: usize, mut len: usize) -> impl Iterator<Item = Extent> {
        assert!(start + len <= self.len());
        self.0.iter().filter_map(move |extent| {
            let skipped = start.min(extent.len());
            let taken = len.min(extent.len() - skipped);
            start -= skipped;
            len -= taken;
            (taken > 0).then(|| extent.slice(skipped, taken))
        })
    }
}

/// The offset and length, in bytes, of consecutive zones.
pub fn zone_byte_range(zones: &Range<u32>) -> (u64, u64) {
    (u64::from(zones.start) * ZONE as u64, zones.len() as u64 * ZONE as u64)
}
