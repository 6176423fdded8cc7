//! An index's write-ahead log: a ring of frames, with a copy on each mirror. A frame holds the batches of one
//! group commit, and is padded to whole sectors.
//!
//! A position counts the bytes written since the index was formatted, so it never repeats. A frame is written
//! only once all before it are flushed, so its position also says how far the log was flushed. Therefore only
//! the last frame can be torn by a power cut, and a good frame past a bad one proves damage.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use crate::array::{DriveId, DriveResults, Drives, RecordFormat, Role, Span, record_header};
use crate::device::{Fault, SECTOR};
use crate::index::mirrors::MirrorSet;
use crate::runtime::join_all;
use crate::space::Allocation;

pub const FRAME: RecordFormat = RecordFormat { name: "a log frame", magic: *b"PLOG", version: 1 };
/// A frame begins with a record header and its own position.
pub const FRAME_HEADER_LEN: usize = record_header::HEADER_LEN + size_of::<u64>();

#[derive(Clone)]
struct LogCopy {
    span: Span,
    /// This copy has every frame from this position on. A copy that was added later lacks the earlier ones.
    since: u64,
    /// `None` during recovery, until [`Log::take_ownership`].
    allocation: Option<Rc<Allocation>>,
}

pub struct Log {
    copies: RefCell<Vec<LogCopy>>,
    size: u64,
    /// The position of the last durable checkpoint. The frames before it may be overwritten.
    start: Cell<u64>,
    /// The position after the last flushed frame, at which the next one is written.
    end: Cell<u64>,
    /// The position after the last frame whose write has begun. It is past `end` while a write is in flight.
    pending_end: Cell<u64>,
}

/// Locates the `len` bytes from `position` in a ring of `size` bytes. They are in one part, or in two if they
/// wrap. Each part is given as its offset in the ring and its range within the `len` bytes.
pub fn ring_parts(size: usize, position: u64, len: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
    let offset = (position % size as u64) as usize;
    let first = len.min(size - offset);
    [(offset, 0..first), (0, first..len)].into_iter().filter(|(_, part)| !part.is_empty())
}

pub fn encode_frame(salt: u64, position: u64, changes: &[u8]) -> Vec<u8> {
    FRAME.wrap(salt, &[&position.to_le_bytes(), changes])
}

fn frame_len(changes_len: usize) -> u64 {
    (FRAME_HEADER_LEN + changes_len).next_multiple_of(SECTOR) as u64
}

impl Log {
    /// A log with no frames after `start`, until it is replayed. There must be at least one copy.
    pub fn new(copies: &[Span], start: u64) -> Self {
        let copy = |span: &Span| LogCopy { span: span.clone(), since: 0, allocation: None };
        Self {
            copies: RefCell::new(copies.iter().map(copy).collect()),
            size: copies[0].len() as u64,
            start: Cell::new(start),
            end: Cell::new(start),
            pending_end: Cell::new(start),
        }
    }

    /// Takes the allocations of the copies, whose space recovery then adopts.
    pub fn take_ownership(&self, mirrors: &MirrorSet) -> Result<(), Fault> {
        for copy in self.copies.borrow_mut().iter_mut() {
            copy.allocation = Some(Rc::new(mirrors.allocator.take_ownership(&copy.span)?));
        }
        Ok(())
    }

    pub fn size(&self) -> usize {
        self.size as usize
    }

    pub fn spans(&self) -> Vec<Span> {
        self.copies.borrow().iter().map(|copy| copy.span.clone()).collect()
    }

    pub fn drives(&self) -> Vec<DriveId> {
        self.copies.borrow().iter().map(|copy| copy.span.drive()).collect()
    }

    /// The copies that have every frame from `position` on, and so could serve a replay from there.
    pub fn copies_since(&self, position: u64) -> Vec<Rc<Allocation>> {
        let copies = self.copies.borrow();
        copies
            .iter()
            .filter(|copy| copy.since <= position)
            .filter_map(|copy| copy.allocation.clone())
            .collect()
    }

    /// Adds copies whose space has been zeroed. They get every frame whose write has not yet begun.
    pub fn add_copies(&self, blank: Vec<Allocation>) {
        let since = self.end.get().max(self.pending_end.get());
        let copy =
            |blank: Allocation| LogCopy { span: blank.clone(), since, allocation: Some(Rc::new(blank)) };
        self.copies.borrow_mut().extend(blank.into_iter().map(copy));
    }

    /// Drops the copies on drives that are no longer mirrors, and are not joining them.
    pub fn drop_obsolete_copies(&self, mirrors: &MirrorSet) {
        self.copies.borrow_mut().retain(|copy| mirrors.role(copy.span.drive()) != Role::Data);
    }

    /// The position up to which frames can be written.
    pub fn limit(&self) -> u64 {
        self.start.get() + self.size
    }

    pub fn end(&self) -> u64 {
        self.end.get()
    }

    /// The most bytes of changes that one frame may have. Such a frame takes half of the log, so it always
    /// fits once a checkpoint has caught up.
    pub fn max_changes_len(&self) -> usize {
        self.size as usize / 2 - FRAME_HEADER_LEN
    }

    pub fn has_space_for(&self, changes_len: usize) -> bool {
        self.end.get() + frame_len(changes_len) <= self.limit()
    }

    /// The fraction of the log's size that has been written since `position`.
    pub fn share_written_since(&self, position: u64) -> f64 {
        (self.end.get() - position) as f64 / self.size as f64
    }

    /// Allows the frames before `position` to be overwritten, because a durable checkpoint covers them.
    pub fn truncate(&self, position: u64) {
        self.start.set(position);
    }

    /// Writes the next frame to every copy, and flushes it. The caller then calls [`Self::advance`] to make
    /// the frame part of the log.
    pub async fn write(&self, mirrors: &MirrorSet, changes: &[u8]) -> DriveResults {
        assert!(self.has_space_for(changes.len()));
        self.drop_obsolete_copies(mirrors);
        self.pending_end.set(self.end.get() + frame_len(changes.len()));
        let (drives, position) = (mirrors.drives(), self.end.get());
        let frame = encode_frame(mirrors.salt(), position, changes);
        let write = async |LogCopy { span, .. }: &LogCopy| {
            let write = self.write_copy(drives, span, position, &frame);
            (span.drive(), drives.write_and_flush(span.drive(), write).await)
        };
        // The clones keep the copies' space allocated during the write, even if the log drops them meanwhile.
        let copies = self.copies.borrow().clone();
        join_all(copies.iter().map(&write)).await.into()
    }

    /// Writes an encoded frame at `position` of one copy. It does not flush.
    pub async fn write_copy(
        &self,
        drives: &Drives,
        copy: &Span,
        position: u64,
        frame: &[u8],
    ) -> Result<(), Fault> {
        for (offset, part) in ring_parts(self.size(), position, frame.len()) {
            drives.write_span(copy, offset, &frame[part]).await?;
        }
        Ok(())
    }

    /// Moves the log's end past a frame with these changes.
    pub fn advance(&self, changes: &[u8]) {
        self.end.update(|end| end + frame_len(changes.len()));
    }
}
