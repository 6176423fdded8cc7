//! The address of a structure that has a copy on each mirror, and reads that fall back from one copy to the
//! next.

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::mirror_set::MirrorSet;
use crate::array::{Drives, RecordFormat, Span, Versioned, hedge};
use crate::device::Fault;
use crate::space::{Allocation, AllocationPurpose};

/// Where a structure's copies are. Each copy has the structure, with its record header, in the `len` bytes
/// from `start`. A table's blocks lie before `start`. For other structures `start` is 0.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pointer {
    pub copies: Vec<Span>,
    pub start: u32,
    pub len: u32,
    /// The checksum with which the structure's record header begins. It tells the structure from an older one
    /// in the same place, and so reveals a write that the drive has lost.
    pub checksum: [u8; 8],
}

/// The result of a successful read from some copy.
pub struct ReadOutcome<T> {
    pub value: T,
    /// Whether another copy was tried first, and failed.
    pub has_bad_copy: bool,
}

impl Pointer {
    /// Writes `bytes` to every mirror and joining drive, and returns a pointer to the structure that fills
    /// them from `start` on. The space is released when the allocations are dropped. It does not flush.
    pub async fn write(
        mirrors: &MirrorSet,
        bytes: &[u8],
        start: usize,
        purpose: AllocationPurpose,
    ) -> Result<(Self, Vec<Allocation>), Fault> {
        let allocations = mirrors.write_copies(mirrors.drive_ids(), bytes, purpose).await?;
        let pointer = Self {
            copies: allocations.iter().map(|allocation| Span::clone(allocation)).collect(),
            start: start as u32,
            len: (bytes.len() - start) as u32,
            checksum: *bytes[start..].first_chunk().expect("a record header begins with its checksum"),
        };
        Ok((pointer, allocations))
    }

    /// No less than the size of the pointer itself, when it is stored.
    pub fn max_len(&self) -> usize {
        const EXTENT_BYTES: usize = 3 + 8 + 4;
        20 + self.copies.iter().map(|copy| 2 + copy.0.len() * EXTENT_BYTES).sum::<usize>()
    }

    /// During recovery, returns the allocations of the copies, whose space the allocator then adopts.
    pub fn take_ownership(&self, mirrors: &MirrorSet) -> Result<Vec<Allocation>, Fault> {
        self.copies.iter().map(|copy| mirrors.allocator.take_ownership(copy)).collect()
    }

    /// Reads `len` bytes from `start` of some copy on which `accept` succeeds. It prefers drives that are
    /// working and quick. If every copy fails, it returns the first fault.
    pub async fn read_range<T>(
        &self,
        drives: &Drives,
        (start, len): (usize, usize),
        accept: impl Fn(&[u8]) -> Result<T, Fault>,
    ) -> Result<ReadOutcome<T>, Fault> {
        let (view, has_bad_copy) = (drives.view(), Cell::new(false));
        let read = async |copy: &Span| match drives
            .read_span(copy, start, len)
            .await
            .and_then(|bytes| accept(&bytes))
        {
            Err(Fault::Damaged(what)) => {
                drives.record_bad_block(copy.drive());
                has_bad_copy.set(true);
                Err(Fault::Damaged(format!("{what}, at {}", copy.describe(start))))
            }
            result => result.inspect_err(|fault| has_bad_copy.update(|is_bad| is_bad || !fault.is_stall())),
        };
        let mut copies = Vec::from_iter(&self.copies);
        // Copies that are equally good take turns, so that the mirrors share the reads.
        copies.rotate_left(drives.next_turn() % self.copies.len().max(1));
        copies.sort_by_key(|copy| {
            (!view.membership().is_working(copy.drive()), drives.is_lagging(copy.drive()))
        });
        let sources = Vec::from_iter(copies.iter().map(|copy| copy.drive()));
        match hedge::read_any(drives, &sources, 1, |at| read(copies[at])).await {
            Ok(mut found) => Ok(ReadOutcome { value: found.remove(0).1, has_bad_copy: has_bad_copy.get() }),
            Err(fault) => Err(fault.unwrap_or_else(|| Fault::Damaged("an address has no copies".into()))),
        }
    }

    /// Decodes `bytes`, after checking that they are the structure that this pointer was made for.
    pub fn decode<T: Versioned>(&self, bytes: &[u8], salt: u64, format: &RecordFormat) -> Result<T, Fault> {
        if bytes.starts_with(&self.checksum) { format.decode(salt, bytes) } else { Err(format.damaged()) }
    }

    /// Reads and decodes the structure from the first good copy.
    pub async fn read<T: Versioned>(
        &self,
        drives: &Drives,
        salt: u64,
        format: &RecordFormat,
    ) -> Result<ReadOutcome<T>, Fault> {
        let range = (self.start as usize, self.len as usize);
        self.read_range(drives, range, |bytes| self.decode(bytes, salt, format)).await
    }
}
