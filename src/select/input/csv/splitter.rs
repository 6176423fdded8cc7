//! Splits one CSV record into its fields.
//!
//! The CSV crates don't fit: they take only single bytes as delimiters, and accept a quote that is never
//! closed. This splitter also returns a simple record without copying it.

use std::ops::Range;

use super::fast_path::FastSplitter;
use crate::select::error::{not_utf8, record_too_long};
use crate::select::input::window::{RecordDelimiter, Window};
use crate::select::limits::{MAX_COLUMNS, MAX_RECORD_BYTES};
use crate::select::{Code, CsvInput, Result};

/// One record's fields, as ranges of `text`.
pub struct Record<'a> {
    text: &'a str,
    fields: &'a [Range<u32>],
}

impl<'a> Record<'a> {
    #[inline]
    pub fn get(&self, position: usize) -> Option<&'a str> {
        self.fields.get(position).map(|field| &self.text[field.start as usize..field.end as usize])
    }

    pub fn fields(&self) -> impl Iterator<Item = &'a str> {
        (0..).map_while(|position| self.get(position))
    }
}

pub struct Splitter<'o> {
    delimiter: &'o [u8],
    quote: &'o [u8],
    escape: &'o [u8],
    record_delimiter: &'o RecordDelimiter<'o>,
    /// Whether a quoted field may contain the record delimiter. It may not with a scan range, because a scan
    /// that begins in the middle of the object couldn't tell that from a record's end.
    allows_quoted_breaks: bool,
    fast: Option<FastSplitter>,
    fields: Vec<Range<u32>>,
    /// The fields of a record that the fast path couldn't split, with their quoting removed and a space after
    /// each.
    unquoted: Vec<u8>,
}

/// Unlike `[u8]::starts_with`, this is false for an empty `prefix`. An empty quote, which turns quoting off,
/// therefore never matches.
#[inline]
fn starts_with(bytes: &[u8], prefix: &[u8]) -> bool {
    bytes.first().is_some_and(|first| prefix.first() == Some(first))
        && (prefix.len() == 1 || bytes.starts_with(prefix))
}

impl<'o> Splitter<'o> {
    pub fn new(
        options: &'o CsvInput,
        record_delimiter: &'o RecordDelimiter<'o>,
        allows_quoted_breaks: bool,
    ) -> Self {
        let [delimiter, quote, escape] =
            [&options.field_delimiter, &options.quote, &options.escape].map(|option| option.as_bytes());
        Self {
            delimiter,
            quote,
            escape,
            record_delimiter,
            allows_quoted_breaks,
            fast: FastSplitter::new(delimiter, quote, escape, record_delimiter),
            fields: Vec::new(),
            unquoted: Vec::new(),
        }
    }

    /// Splits and consumes the record that [`Window::find_record`] has found.
    #[inline]
    pub fn split<'a>(&'a mut self, window: &'a mut Window) -> Result<Record<'a>> {
        let bytes = match self.fast.as_ref().and_then(|fast| fast.split(window.rest(), &mut self.fields)) {
            Some(len) => window.consume(len),
            None => self.split_slow(window).map(|()| &self.unquoted[..])?,
        };
        if self.fields.len() > MAX_COLUMNS {
            return Err(
                Code::OverMaxColumn.because(format_args!("A record has more than {MAX_COLUMNS} fields"))
            );
        }
        Ok(Record { text: simdutf8::basic::from_utf8(bytes).map_err(|_| not_utf8())?, fields: &self.fields })
    }

    fn split_slow(&mut self, window: &mut Window) -> Result<()> {
        loop {
            let rest = window.rest();
            match self.unquote(rest) {
                Some(len) if len < rest.len() || window.is_at_end => {
                    if len > MAX_RECORD_BYTES {
                        return Err(record_too_long());
                    } else if !self.allows_quoted_breaks && self.record_delimiter.find(&rest[..len]).is_some()
                    {
                        let cause =
                            "A field has a quoted line break, so the object can't be read by scan ranges";
                        return Err(Code::CSVEscapingRecordDelimiter.because(cause));
                    }
                    window.consume(len);
                    return Ok(());
                }
                None if window.is_at_end => {
                    return Err(Code::CSVParsingError.because("A quote is never closed"));
                }
                None => {
                    window.fill().map_err(|error| error.context("perhaps since a quote is never closed"))?
                }
                Some(_) => window.fill()?,
            }
        }
    }

    /// Splits the record at the start of `bytes` into `self.unquoted`, and returns its length. If that is all
    /// of `bytes`, the record may be incomplete. Returns `None` if `bytes` ends inside quotes.
    fn unquote(&mut self, bytes: &[u8]) -> Option<usize> {
        self.fields.clear();
        self.unquoted.clear();
        let mut rest = bytes;
        loop {
            let start = self.unquoted.len() as u32;
            // A quote is special only at the start of a field.
            if starts_with(rest, self.quote) {
                rest = self.take_quoted(&rest[self.quote.len()..])?;
            }
            let is_end = |&at: &usize| {
                starts_with(&rest[at..], self.delimiter) || self.record_delimiter.is_prefix_of(&rest[at..])
            };
            let plain;
            (plain, rest) = rest.split_at((0..rest.len()).find(is_end).unwrap_or(rest.len()));
            self.unquoted.extend_from_slice(plain);
            if self.fields.len() <= MAX_COLUMNS {
                self.fields.push(start..self.unquoted.len() as u32);
            }
            // Without a separator, two fields that each hold half of a character would together pass as valid
            // UTF-8.
            self.unquoted.push(b' ');
            if rest.is_empty() || self.record_delimiter.is_prefix_of(rest) {
                return Some(bytes.len() - rest.len());
            }
            rest = &rest[self.delimiter.len()..];
        }
    }

    /// Copies a quoted field's content from `rest`, which begins after the opening quote. Returns what
    /// follows the closing quote, or `None` if there is no closing quote.
    fn take_quoted<'b>(&mut self, mut rest: &'b [u8]) -> Option<&'b [u8]> {
        let (quote, escape) = (self.quote, if self.escape.is_empty() { self.quote } else { self.escape });
        loop {
            let plain;
            (plain, rest) = rest.split_at(memchr::memchr2(quote[0], escape[0], rest)?);
            self.unquoted.extend_from_slice(plain);
            let mut pairs = [(quote, quote), (escape, quote), (escape, escape)].into_iter();
            let (skipped, kept) = match pairs
                .find(|(first, second)| starts_with(rest, first) && starts_with(&rest[first.len()..], second))
            {
                Some((first, second)) => (first.len(), second.len()),
                None if starts_with(rest, quote) => return Some(&rest[quote.len()..]),
                None => (0, 1),
            };
            self.unquoted.extend_from_slice(&rest[skipped..skipped + kept]);
            rest = &rest[skipped + kept..];
        }
    }
}
