//! A stretch of a text that holds at least one whole record, and the search for the ends of records.

use std::ops::Range;

use super::decompress::{self, Text};
use crate::select::Result;
use crate::select::error::record_too_long;
use crate::select::limits::LONGEST_RECORD;
use crate::select::query::Query;

const STEP: usize = 256 << 10;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
const LONGEST_DELIMITER: usize = 8;

/// What ends a record.
pub enum Ending<'d> {
    /// Any of LF, CRLF and CR. Since blank lines are skipped, CRLF can count as two.
    Line,
    Exactly(&'d [u8]),
}

impl<'d> Ending<'d> {
    pub fn new(delimiter: &'d str) -> Self {
        if matches!(delimiter, "\n" | "\r\n" | "\r") {
            Self::Line
        } else {
            Self::Exactly(delimiter.as_bytes())
        }
    }

    pub fn len(&self) -> usize {
        if let Self::Exactly(delimiter) = self { delimiter.len() } else { 1 }
    }

    #[inline]
    pub fn begins(&self, bytes: &[u8]) -> bool {
        match self {
            Self::Line => matches!(bytes, [b'\n' | b'\r', ..]),
            Self::Exactly(delimiter) => bytes.starts_with(delimiter),
        }
    }

    #[inline]
    pub fn find(&self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Line => memchr::memchr2(b'\n', b'\r', bytes),
            Self::Exactly(delimiter) => {
                memchr::memchr_iter(delimiter[0], bytes).find(|&at| self.begins(&bytes[at..]))
            }
        }
    }
}

pub struct Window {
    text: Text,
    bytes: Vec<u8>,
    unread: Range<usize>,
    /// Of `bytes` in the text.
    offset: u64,
    pub has_all: bool,
    /// Records that begin here or later are another scan's.
    end: u64,
    /// Whether `records` counts from the text's first.
    is_from_start: bool,
    records: u64,
    /// Where the last of those began.
    record_start: u64,
}

impl Window {
    fn at(query: &Query<'_>, offset: u64) -> Result<Self> {
        let text = Text::open(query.session, query.request.compression, offset)?;
        let (bytes, is_from_start) = (Vec::new(), offset == 0);
        Ok(Self {
            text,
            bytes,
            unread: 0..0,
            offset,
            has_all: false,
            end: u64::MAX,
            is_from_start,
            records: 0,
            record_start: 0,
        })
    }

    pub fn open(query: &Query<'_>) -> Result<Self> {
        let mut window = Self::at(query, 0)?;
        window
            .fill()
            .and_then(|()| decompress::check_start(window.rest()))
            .map_err(|error| error.within("in record 1"))?;
        if window.rest().starts_with(BYTE_ORDER_MARK) {
            window.consume(BYTE_ORDER_MARK.len());
        }
        Ok(window)
    }

    /// From here on it has only the records that begin in the request's scan range.
    pub fn narrow(&mut self, query: &Query<'_>, ending: &Ending<'_>) -> Result<()> {
        let Some(scan) = &query.request.scan_range else { return Ok(()) };
        if scan.start > self.position() {
            *self = Self::at(query, scan.start.saturating_sub(ending.len() as u64).min(query.session.size))?;
            let len = self.line_len(ending)?;
            self.consume(len);
        }
        self.end = scan.end;
        Ok(())
    }

    fn position(&self) -> u64 {
        self.offset + self.unread.start as u64
    }

    #[inline]
    pub fn rest(&self) -> &[u8] {
        &self.bytes[self.unread.clone()]
    }

    /// Gives what it passes.
    #[inline]
    pub fn consume(&mut self, len: usize) -> &[u8] {
        self.unread.start += len;
        &self.bytes[self.unread.start - len..self.unread.start]
    }

    /// For a record that is not whole yet.
    pub fn fill(&mut self) -> Result<()> {
        if self.unread.len() > LONGEST_RECORD + LONGEST_DELIMITER {
            return Err(record_too_long());
        }
        self.bytes.copy_within(self.unread.clone(), 0);
        (self.offset, self.unread) = (self.position(), 0..self.unread.len());
        let wanted = self.unread.end + STEP;
        if self.bytes.len() < wanted {
            self.bytes.reserve_exact(wanted + 4096 - self.bytes.len());
            self.bytes.resize(wanted + 4096, 0);
        }
        // Half a step at least, or a long record would be searched again for each small piece.
        while self.unread.end < wanted - STEP / 2 && !self.has_all {
            let count = self.text.read(&mut self.bytes[self.unread.end..wanted])?;
            (self.unread.end, self.has_all) = (self.unread.end + count, count == 0);
        }
        Ok(())
    }

    /// Up to the next ending, or to the text's end.
    #[inline]
    pub fn line_len(&mut self, ending: &Ending<'_>) -> Result<usize> {
        loop {
            match ending.find(self.rest()).or(self.has_all.then(|| self.unread.len())) {
                Some(len @ ..=LONGEST_RECORD) => return Ok(len),
                Some(_) => return Err(record_too_long()),
                None => self.fill()?,
            }
        }
    }

    /// Passes comments, lines of nothing but `blanks`, and the byte-order marks of files that were joined.
    /// Returns whether a record follows.
    #[inline]
    pub fn find_record(&mut self, ending: &Ending<'_>, comment: &[u8], blanks: &[u8]) -> Result<bool> {
        // A mark is part of the record after it, as far as scan ranges go.
        let mut is_after_mark = false;
        loop {
            if self.unread.len() <= LONGEST_DELIMITER && !self.has_all {
                self.fill()?;
            }
            let rest = self.rest();
            let is_mark = rest.starts_with(BYTE_ORDER_MARK);
            let passed = match rest.first() {
                _ if self.position() >= self.end && !is_after_mark => return Ok(false),
                None => return Ok(false),
                _ if is_mark => BYTE_ORDER_MARK.len(),
                _ if ending.begins(rest) => ending.len(),
                first if first == comment.first() && rest.starts_with(comment) => self.line_len(ending)?,
                Some(b' ' | b'\t') => match self.line_len(ending)? {
                    len if self.rest()[..len].iter().all(|byte| blanks.contains(byte)) => len,
                    _ => break,
                },
                // An editor ends a file with a line break, whatever ends its records.
                _ if self.has_all && matches!(rest, b"\n" | b"\r\n") => rest.len(),
                _ => break,
            };
            self.consume(passed);
            is_after_mark = is_mark;
        }
        (self.records, self.record_start) = (self.records + 1, self.position());
        Ok(true)
    }

    /// Whether it is time for the work that needn't be done for each record.
    pub fn is_milestone(&self) -> bool {
        self.records.is_multiple_of(1024)
    }

    /// Of the last record that was found, for a message.
    pub fn place(&self) -> String {
        match self.is_from_start {
            true => format!("in record {}", self.records.max(1)),
            false => format!("in the record at byte {}", self.record_start.max(self.offset)),
        }
    }
}
