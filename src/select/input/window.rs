//! Buffers an object's text, and finds where its records begin and end.

use std::ops::Range;

use super::decompress::{self, TextReader};
use crate::select::Result;
use crate::select::error::record_too_long;
use crate::select::limits::MAX_RECORD_BYTES;
use crate::select::query::Query;

const FILL_BYTES: usize = 256 << 10;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
const MAX_DELIMITER_BYTES: usize = 8;

/// What ends a record.
pub enum RecordDelimiter<'d> {
    /// Any of LF, CRLF and CR. CRLF is treated as two delimiters, which is harmless since blank lines are
    /// skipped.
    Line,
    Exactly(&'d [u8]),
}

impl<'d> RecordDelimiter<'d> {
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
    pub fn is_prefix_of(&self, bytes: &[u8]) -> bool {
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
                memchr::memchr_iter(delimiter[0], bytes).find(|&at| self.is_prefix_of(&bytes[at..]))
            }
        }
    }
}

/// A sliding buffer over the text, which grows to hold at least one whole record.
pub struct Window {
    text: TextReader,
    bytes: Vec<u8>,
    unread: Range<usize>,
    /// The offset in the text at which `bytes` begins.
    offset: u64,
    /// Whether the end of the text has been read into the buffer.
    pub is_at_end: bool,
    /// The end of the scan range. Records that begin at or after this offset are not returned.
    scan_end: u64,
    /// Whether reading began at the start of the text, so that `records` is a record's number in the object.
    is_from_start: bool,
    /// How many records have been found.
    records: u64,
    /// The offset at which the latest record began.
    record_start: u64,
}

impl Window {
    fn open_at(query: &Query<'_>, offset: u64) -> Result<Self> {
        let text = TextReader::open(query.session, query.request.compression, offset)?;
        let (bytes, is_from_start) = (Vec::new(), offset == 0);
        Ok(Self {
            text,
            bytes,
            unread: 0..0,
            offset,
            is_at_end: false,
            scan_end: u64::MAX,
            is_from_start,
            records: 0,
            record_start: 0,
        })
    }

    pub fn open(query: &Query<'_>) -> Result<Self> {
        let mut window = Self::open_at(query, 0)?;
        window
            .fill()
            .and_then(|()| decompress::check_signature(window.rest()))
            .map_err(|error| error.context("in record 1"))?;
        if window.rest().starts_with(BYTE_ORDER_MARK) {
            window.consume(BYTE_ORDER_MARK.len());
        }
        Ok(window)
    }

    /// Skips to the first record that begins in the request's scan range, if it has one, and stops at the
    /// range's end.
    pub fn apply_scan_range(
        &mut self,
        query: &Query<'_>,
        record_delimiter: &RecordDelimiter<'_>,
    ) -> Result<()> {
        let Some(scan) = &query.request.scan_range else { return Ok(()) };
        if scan.start > self.position() {
            *self = Self::open_at(
                query,
                scan.start.saturating_sub(record_delimiter.len() as u64).min(query.session.object_size),
            )?;
            let len = self.line_len(record_delimiter)?;
            self.consume(len);
        }
        self.scan_end = scan.end;
        Ok(())
    }

    fn position(&self) -> u64 {
        self.offset + self.unread.start as u64
    }

    /// The buffered bytes that have not been consumed.
    #[inline]
    pub fn rest(&self) -> &[u8] {
        &self.bytes[self.unread.clone()]
    }

    /// Consumes the next `len` bytes, and returns them.
    #[inline]
    pub fn consume(&mut self, len: usize) -> &[u8] {
        self.unread.start += len;
        &self.bytes[self.unread.start - len..self.unread.start]
    }

    /// Reads more text, because the buffered part of a record is incomplete. It fails if that part is already
    /// too long.
    pub fn fill(&mut self) -> Result<()> {
        if self.unread.len() > MAX_RECORD_BYTES + MAX_DELIMITER_BYTES {
            return Err(record_too_long());
        }
        self.bytes.copy_within(self.unread.clone(), 0);
        (self.offset, self.unread) = (self.position(), 0..self.unread.len());
        let wanted = self.unread.end + FILL_BYTES;
        if self.bytes.len() < wanted {
            self.bytes.reserve_exact(wanted + 4096 - self.bytes.len());
            self.bytes.resize(wanted + 4096, 0);
        }
        // Read at least half of `FILL_BYTES`, or a long record would be searched again after each small read.
        while self.unread.end < wanted - FILL_BYTES / 2 && !self.is_at_end {
            let count = self.text.read(&mut self.bytes[self.unread.end..wanted])?;
            (self.unread.end, self.is_at_end) = (self.unread.end + count, count == 0);
        }
        Ok(())
    }

    /// The number of bytes up to the next record delimiter or the end of the text. It reads more text if need
    /// be.
    #[inline]
    pub fn line_len(&mut self, record_delimiter: &RecordDelimiter<'_>) -> Result<usize> {
        loop {
            match record_delimiter.find(self.rest()).or(self.is_at_end.then(|| self.unread.len())) {
                Some(len @ ..=MAX_RECORD_BYTES) => return Ok(len),
                Some(_) => return Err(record_too_long()),
                None => self.fill()?,
            }
        }
    }

    /// Skips to the start of the next record, and returns whether there is one. It skips comments, lines that
    /// hold only `blanks`, and byte-order marks, which concatenated files have in the middle.
    #[inline]
    pub fn find_record(
        &mut self,
        record_delimiter: &RecordDelimiter<'_>,
        comment: &[u8],
        blanks: &[u8],
    ) -> Result<bool> {
        // For scan ranges, a byte-order mark counts as the start of the record after it.
        let mut is_after_bom = false;
        loop {
            if self.unread.len() <= MAX_DELIMITER_BYTES && !self.is_at_end {
                self.fill()?;
            }
            let rest = self.rest();
            let is_bom = rest.starts_with(BYTE_ORDER_MARK);
            let skipped = match rest.first() {
                _ if self.position() >= self.scan_end && !is_after_bom => return Ok(false),
                None => return Ok(false),
                _ if is_bom => BYTE_ORDER_MARK.len(),
                _ if record_delimiter.is_prefix_of(rest) => record_delimiter.len(),
                first if first == comment.first() && rest.starts_with(comment) => {
                    self.line_len(record_delimiter)?
                }
                Some(b' ' | b'\t') => match self.line_len(record_delimiter)? {
                    len if self.rest()[..len].iter().all(|byte| blanks.contains(byte)) => len,
                    _ => break,
                },
                // Editors end a file with a line break, even if its record delimiter is something else.
                _ if self.is_at_end && matches!(rest, b"\n" | b"\r\n") => rest.len(),
                _ => break,
            };
            self.consume(skipped);
            is_after_bom = is_bom;
        }
        (self.records, self.record_start) = (self.records + 1, self.position());
        Ok(true)
    }

    /// True for every 1,024th record, so that the clock isn't read for each one.
    pub fn is_flush_check_due(&self) -> bool {
        self.records.is_multiple_of(1024)
    }

    /// Says where the latest record is, for an error message.
    pub fn location(&self) -> String {
        match self.is_from_start {
            true => format!("in record {}", self.records.max(1)),
            false => format!("in the record at byte {}", self.record_start.max(self.offset)),
        }
    }
}
