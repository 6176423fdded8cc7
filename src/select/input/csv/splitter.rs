//! Splits one record into its fields.
//!
//! The CSV crates take only single bytes as delimiters, and pass over a quote that is never closed. Here a
//! usual record is not copied either.

use std::ops::Range;

use super::fast_path::Marks;
use crate::select::error::{not_utf8, record_too_long};
use crate::select::input::window::{Ending, Window};
use crate::select::limits::{LONGEST_RECORD, MOST_COLUMNS};
use crate::select::{Code, CsvInput, Result};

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
    ending: &'o Ending<'o>,
    /// A scan that begins in the middle could not tell such a break from a record's end.
    allows_quoted_breaks: bool,
    marks: Option<Marks>,
    fields: Vec<Range<u32>>,
    /// The fields of an unusual record, without their quotes. A space follows each.
    unquoted: Vec<u8>,
}

#[inline]
fn begins(bytes: &[u8], mark: &[u8]) -> bool {
    bytes.first().is_some_and(|first| mark.first() == Some(first))
        && (mark.len() == 1 || bytes.starts_with(mark))
}

impl<'o> Splitter<'o> {
    pub fn new(options: &'o CsvInput, ending: &'o Ending<'o>, allows_quoted_breaks: bool) -> Self {
        let [delimiter, quote, escape] =
            [&options.field_delimiter, &options.quote, &options.escape].map(|mark| mark.as_bytes());
        Self {
            delimiter,
            quote,
            escape,
            ending,
            allows_quoted_breaks,
            marks: Marks::new(delimiter, quote, escape, ending),
            fields: Vec::new(),
            unquoted: Vec::new(),
        }
    }

    /// Takes the record that the window has found.
    #[inline]
    pub fn split<'a>(&'a mut self, window: &'a mut Window) -> Result<Record<'a>> {
        let bytes = match self.marks.as_ref().and_then(|marks| marks.split(window.rest(), &mut self.fields)) {
            Some(len) => window.consume(len),
            None => self.split_any(window).map(|()| &self.unquoted[..])?,
        };
        if self.fields.len() > MOST_COLUMNS {
            return Err(
                Code::OverMaxColumn.because(format_args!("A record has more than {MOST_COLUMNS} fields"))
            );
        }
        Ok(Record { text: simdutf8::basic::from_utf8(bytes).map_err(|_| not_utf8())?, fields: &self.fields })
    }

    fn split_any(&mut self, window: &mut Window) -> Result<()> {
        loop {
            let rest = window.rest();
            match self.unquote(rest) {
                Some(len) if len < rest.len() || window.has_all => {
                    if len > LONGEST_RECORD {
                        return Err(record_too_long());
                    } else if !self.allows_quoted_breaks && self.ending.find(&rest[..len]).is_some() {
                        let cause =
                            "A field has a quoted line break, so the object can't be read by scan ranges";
                        return Err(Code::CSVEscapingRecordDelimiter.because(cause));
                    }
                    window.consume(len);
                    return Ok(());
                }
                None if window.has_all => {
                    return Err(Code::CSVParsingError.because("A quote is never closed"));
                }
                None => {
                    window.fill().map_err(|error| error.within("perhaps since a quote is never closed"))?
                }
                Some(_) => window.fill()?,
            }
        }
    }

    /// Gives the record's length, which is that of `bytes` if it may go on. `None` if they end within quotes.
    fn unquote(&mut self, bytes: &[u8]) -> Option<usize> {
        self.fields.clear();
        self.unquoted.clear();
        let mut rest = bytes;
        loop {
            let start = self.unquoted.len() as u32;
            // A quote counts only at a field's start.
            if begins(rest, self.quote) {
                rest = self.take_quoted(&rest[self.quote.len()..])?;
            }
            let is_end = |&at: &usize| begins(&rest[at..], self.delimiter) || self.ending.begins(&rest[at..]);
            let plain;
            (plain, rest) = rest.split_at((0..rest.len()).find(is_end).unwrap_or(rest.len()));
            self.unquoted.extend_from_slice(plain);
            if self.fields.len() <= MOST_COLUMNS {
                self.fields.push(start..self.unquoted.len() as u32);
            }
            // Or two fields that each have half of a character would pass for UTF-8.
            self.unquoted.push(b' ');
            if rest.is_empty() || self.ending.begins(rest) {
                return Some(bytes.len() - rest.len());
            }
            rest = &rest[self.delimiter.len()..];
        }
    }

    /// Gives what follows the closing quote.
    fn take_quoted<'b>(&mut self, mut rest: &'b [u8]) -> Option<&'b [u8]> {
        let (quote, escape) = (self.quote, if self.escape.is_empty() { self.quote } else { self.escape });
        loop {
            let plain;
            (plain, rest) = rest.split_at(memchr::memchr2(quote[0], escape[0], rest)?);
            self.unquoted.extend_from_slice(plain);
            let mut pairs = [(quote, quote), (escape, quote), (escape, escape)].into_iter();
            let (passed, kept) = match pairs
                .find(|(first, second)| begins(rest, first) && begins(&rest[first.len()..], second))
            {
                Some((first, second)) => (first.len(), second.len()),
                None if begins(rest, quote) => return Some(&rest[quote.len()..]),
                None => (0, 1),
            };
            self.unquoted.extend_from_slice(&rest[passed..passed + kept]);
            rest = &rest[passed + kept..];
        }
    }
}
