//! An index's write-ahead log: a ring of frames, each in sectors of its own.
//!
//! A position counts bytes since the format, so it never repeats. A frame is
//! written only when all before it are flushed: its position is also the log's
//! flushed position. So only the last frame can be torn by a power cut, and a
//! good frame past a bad one proves damage.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use futures_util::future::join_all;

use crate::drive::envelope::{self, RecordFormat};
use crate::drive::{Allocation, DriveId, DriveResults, Fault, Membership, Role, SECTOR, Span};
use crate::index::mirrors::MirrorSet;

pub const FRAME: RecordFormat = RecordFormat { name: "a log frame", magic: *b"PLOG", version: 1 };
pub const FRAME_HEADER_LEN: usize = envelope::HEADER_LEN + size_of::<u64>();

#[derive(Clone)]
struct LogCopy {
    span: Span,
    /// It has every frame from this position on.
    since: u64,
    /// Absent until the log's space has been adopted.
    allocation: Option<Rc<Allocation>>,
}

pub struct Log {
    copies: RefCell<Vec<LogCopy>>,
    size: u64,
    /// Of the durable checkpoint. The frames before it may be overwritten.
    start: Cell<u64>,
    end: Cell<u64>,
    /// Of the frame that was last begun.
    pending_end: Cell<u64>,
}

/// Where in a ring of `size` the `len` bytes from `position` lie: in one part or two.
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
    /// There is at least one copy.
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

    /// The copies that a replay from `position` could use.
    pub fn copies_since(&self, position: u64) -> Vec<Rc<Allocation>> {
        let copies = self.copies.borrow();
        copies
            .iter()
            .filter(|copy| copy.since <= position)
            .filter_map(|copy| copy.allocation.clone())
            .collect()
    }

    pub fn add_copies(&self, blank: Vec<Allocation>) {
        let since = self.end.get().max(self.pending_end.get());
        let copy =
            |blank: Allocation| LogCopy { span: blank.clone(), since, allocation: Some(Rc::new(blank)) };
        self.copies.borrow_mut().extend(blank.into_iter().map(copy));
    }

    /// Gives up those on drives that the indices have left.
    pub fn drop_obsolete_copies(&self, membership: &Membership) {
        self.copies.borrow_mut().retain(|copy| membership.role(copy.span.drive()) != Role::Data);
    }

    /// The position up to which frames can be written.
    pub fn limit(&self) -> u64 {
        self.start.get() + self.size
    }

    pub fn end(&self) -> u64 {
        self.end.get()
    }

    /// A frame this large always fits once a checkpoint has caught up.
    pub fn max_changes_len(&self) -> usize {
        self.size as usize / 2 - FRAME_HEADER_LEN
    }

    pub fn has_space_for(&self, changes_len: usize) -> bool {
        self.end.get() + frame_len(changes_len) <= self.limit()
    }

    /// The share of the log that was written after `position`.
    pub fn share_written_since(&self, position: u64) -> f64 {
        (self.end.get() - position) as f64 / self.size as f64
    }

    pub fn truncate(&self, position: u64) {
        self.start.set(position);
    }

    /// Writes the next frame. It counts once it has been flushed and `advance` has been called.
    pub async fn write(&self, mirrors: &MirrorSet, changes: &[u8]) -> DriveResults {
        assert!(self.has_space_for(changes.len()));
        self.drop_obsolete_copies(mirrors.drives().view().membership());
        self.pending_end.set(self.end.get() + frame_len(changes.len()));
        self.write_at(mirrors, self.end.get(), &encode_frame(mirrors.salt(), self.end.get(), changes), |_| {
            true
        })
        .await
    }

    pub async fn write_at(
        &self,
        mirrors: &MirrorSet,
        position: u64,
        frame: &[u8],
        is_for: impl Fn(DriveId) -> bool,
    ) -> DriveResults {
        let write = async |span: &Span| {
            for (offset, part) in ring_parts(self.size(), position, frame.len()) {
                mirrors.drives().write_span(span, offset, &frame[part]).await?;
            }
            Ok(())
        };
        // The clones keep the space while it is being written.
        let copies = self.copies.borrow().clone();
        let spans = copies.iter().map(|copy| &copy.span).filter(|span| is_for(span.drive()));
        join_all(spans.map(async |span| (span.drive(), write(span).await))).await.into()
    }

    pub fn advance(&self, changes: &[u8]) {
        self.end.update(|end| end + frame_len(changes.len()));
    }
}
