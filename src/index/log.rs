//! An index's write-ahead log: a ring of frames, each in sectors of its own.
//!
//! A position counts bytes since the format, so it never repeats. A frame is
//! written only when all before it are flushed: its position is also the log's
//! flushed position. So only the last frame can be torn by a power cut, and a
//! good frame past a bad one proves damage.

use std::cell::Cell;
use std::ops::Range;

use super::Home;
use crate::drive::envelope::{self, Format};
use crate::drive::{Fault, SECTOR, Span};

pub(super) const FRAME: Format = Format { name: "a log frame", magic: *b"PLOG", version: 1 };
const HEADER: usize = envelope::HEADER + size_of::<u64>();
const READ_AHEAD: usize = 512 << 10;

pub(super) struct Log {
    pub span: Span,
    size: u64,
    /// Of the durable checkpoint. The frames before it may be overwritten.
    start: Cell<u64>,
    end: Cell<u64>,
}

pub(super) fn frame(salt: u64, position: u64, changes: &[u8]) -> Vec<u8> {
    FRAME.wrap(salt, &[&position.to_le_bytes(), changes])
}

fn frame_len(changes_len: usize) -> u64 {
    (HEADER + changes_len).next_multiple_of(SECTOR) as u64
}

impl Log {
    pub fn new(span: Span, start: u64) -> Self {
        Self { size: span.len() as u64, span, start: Cell::new(start), end: Cell::new(start) }
    }

    pub fn end(&self) -> u64 {
        self.end.get()
    }

    /// A frame this large always fits once a checkpoint has caught up.
    pub fn largest_changes(&self) -> usize {
        self.size as usize / 2 - HEADER
    }

    pub fn has_room(&self, changes_len: usize) -> bool {
        self.end.get() + frame_len(changes_len) <= self.start.get() + self.size
    }

    /// The share of the log that was written after `position`.
    pub fn fill_since(&self, position: u64) -> f64 {
        (self.end.get() - position) as f64 / self.size as f64
    }

    pub fn truncate(&self, position: u64) {
        self.start.set(position);
    }

    /// Writes the next frame. It counts once it has been flushed and `advance` has been called.
    pub async fn write(&self, home: &Home, changes: &[u8]) -> Result<(), Fault> {
        assert!(self.has_room(changes.len()));
        let frame = frame(home.salt(), self.end.get(), changes);
        for (offset, part) in self.around(self.end.get(), frame.len()) {
            home.drives().write_span(&self.span, offset, &frame[part]).await?;
        }
        Ok(())
    }

    pub fn advance(&self, changes: &[u8]) {
        self.end.update(|end| end + frame_len(changes.len()));
    }

    /// Where in the ring the `len` bytes from `position` lie: in one part or two.
    fn around(&self, position: u64, len: usize) -> impl Iterator<Item = (usize, Range<usize>)> + use<> {
        let offset = (position % self.size) as usize;
        let first = len.min(self.size as usize - offset);
        [(offset, 0..first), (0, first..len)].into_iter().filter(|(_, part)| !part.is_empty())
    }

    /// Hands over the changes of each frame since the checkpoint, and finds the log's end.
    pub async fn replay(
        &self,
        home: &Home,
        mut apply: impl FnMut(&[u8]) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut reader = Reader { log: self, home, start: 0, window: Vec::new() };
        while let Some(changes) = reader.frame_at(self.end.get()).await? {
            apply(changes)?;
            self.advance(changes);
        }
        for position in (self.end.get()..self.start.get() + self.size).step_by(SECTOR) {
            if reader.frame_at(position).await?.is_some() {
                let piece = self.span.extent_at((self.end.get() % self.size) as usize);
                return Err(Fault::Damaged(format!(
                    "its log is damaged at offset {} of the drive, before writes that were acknowledged",
                    piece.offset
                )));
            }
        }
        Ok(())
    }
}

struct Reader<'a> {
    log: &'a Log,
    home: &'a Home,
    start: u64,
    window: Vec<u8>,
}

impl Reader<'_> {
    async fn frame_at(&mut self, position: u64) -> Result<Option<&[u8]>, Fault> {
        let room = (self.log.start.get() + self.log.size - position) as usize;
        if room == 0 {
            return Ok(None);
        }
        let header = self.read(position, HEADER, room).await?;
        let Some(len) = FRAME.claimed_len(header).filter(|len| (HEADER..=room).contains(len)) else {
            return Ok(None);
        };
        if header[envelope::HEADER..] != position.to_le_bytes() {
            return Ok(None);
        }
        let salt = self.home.salt();
        match FRAME.unwrap(salt, self.read(position, len, room).await?) {
            Ok(payload) => Ok(Some(&payload[size_of::<u64>()..])),
            Err(Fault::Damaged(_)) => Ok(None),
            Err(newer) => Err(newer),
        }
    }

    async fn read(&mut self, position: u64, len: usize, room: usize) -> Result<&[u8], Fault> {
        if position < self.start || position + len as u64 > self.start + self.window.len() as u64 {
            self.start = position;
            self.window.clear();
            for (offset, part) in self.log.around(position, READ_AHEAD.clamp(len, room)) {
                self.window.extend(self.home.drives().read_span(&self.log.span, offset, part.len()).await?);
            }
        }
        Ok(&self.window[(position - self.start) as usize..][..len])
    }
}
