//! Writes the result's records as CSV or JSON, and sends them in batches. A batch holds only whole records.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::limits::MAX_RECORD_BYTES;
use super::plan::Label;
use super::session::Session;
use super::value::Value;
use super::{Code, CsvOutput, OutputFormat, Result};

const BATCH_BYTES: usize = 60 << 10;
/// A batch that isn't full is sent anyway once nothing has been sent for this long.
const MAX_BATCH_DELAY: Duration = Duration::from_millis(500);

/// Builds the current batch of output, field by field.
pub struct Writer<'q> {
    format: &'q OutputFormat,
    session: &'q Arc<Session>,
    bytes: Vec<u8>,
    /// The offset in `bytes` of the record that is being written. Everything before it is whole records.
    record_start: usize,
    has_fields: bool,
    /// For each byte value, whether it begins one of the [`special_strings`]. A CSV field without any such
    /// byte needs no quotes.
    is_special: [bool; 256],
    /// A reused buffer for formatting a value that isn't a string as a CSV field.
    printed: Vec<u8>,
    began: Instant,
    last_sent: Option<Instant>,
}

/// Writes `"label":value` as one member of a JSON object, after a comma if `needs_comma`.
pub fn write_member(label: Label<'_>, value: Value<'_>, needs_comma: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(if needs_comma { b"," } else { b"" });
    match label {
        Label::Name(name) => Value::Text(name).write_json(out),
        Label::Position(position) => out.extend(format!("\"_{}\"", position + 1).bytes()),
    }
    out.push(b':');
    value.write_json(out);
}

/// The strings that force a CSV field that contains one to be quoted.
fn special_strings(csv: &CsvOutput) -> [&[u8]; 5] {
    let line_ends = ["\n", "\r"];
    [&csv.field_delimiter, &csv.record_delimiter, &csv.quote, line_ends[0], line_ends[1]].map(str::as_bytes)
}

fn write_quoted(csv: &CsvOutput, mut field: &[u8], out: &mut Vec<u8>) {
    let (quote, escape) = (csv.quote.as_bytes(), csv.escape.as_bytes());
    out.extend_from_slice(quote);
    while let [byte, rest @ ..] = field {
        if [quote, escape].iter().any(|special| special.first() == Some(byte) && field.starts_with(special)) {
            out.extend_from_slice(escape);
        }
        out.push(*byte);
        field = rest;
    }
    out.extend_from_slice(quote);
}

impl<'q> Writer<'q> {
    pub fn new(format: &'q OutputFormat, session: &'q Arc<Session>) -> Self {
        let mut is_special = [false; 256];
        if let OutputFormat::Csv(csv) = format {
            special_strings(csv)
                .iter()
                .flat_map(|special| special.first())
                .for_each(|&byte| is_special[usize::from(byte)] = true);
        }
        let (bytes, printed, began) = (Vec::new(), Vec::new(), Instant::now());
        Self {
            format,
            session,
            bytes,
            record_start: 0,
            has_fields: false,
            is_special,
            printed,
            began,
            last_sent: None,
        }
    }

    /// Appends a field to the current record. JSON leaves a MISSING value out.
    pub fn field(&mut self, label: Label<'_>, value: Value<'_>) -> Result<()> {
        match self.format {
            OutputFormat::Json { .. } if matches!(value, Value::Missing) => return Ok(()),
            OutputFormat::Json { .. } => {
                self.bytes.extend_from_slice(if self.has_fields { b"" } else { b"{" });
                write_member(label, value, self.has_fields, &mut self.bytes);
            }
            OutputFormat::Csv(csv) => self.csv_field(csv, value),
        }
        self.has_fields = true;
        if self.bytes.len() - self.record_start > MAX_RECORD_BYTES {
            return Err(Code::OverMaxRecordSize.because("A record of the result has more than 1 MiB"));
        }
        Ok(())
    }

    fn csv_field(&mut self, csv: &CsvOutput, value: Value<'_>) {
        if self.has_fields {
            self.bytes.extend_from_slice(csv.field_delimiter.as_bytes());
        }
        let field = value.as_text().map_or_else(
            || {
                self.printed.clear();
                value.write_text(&mut self.printed);
                &self.printed[..]
            },
            str::as_bytes,
        );
        let has = |special: &&[u8]| !special.is_empty() && memchr::memmem::find(field, special).is_some();
        let may_need_quotes = field.iter().any(|&byte| self.is_special[usize::from(byte)]);
        if !csv.quote.is_empty()
            && (csv.always_quotes || (may_need_quotes && special_strings(csv).iter().any(has)))
        {
            write_quoted(csv, field, &mut self.bytes);
        } else {
            self.bytes.extend_from_slice(field);
        }
    }

    pub fn end_record(&mut self) -> Result<()> {
        let (OutputFormat::Csv(CsvOutput { record_delimiter, .. }) | OutputFormat::Json { record_delimiter }) =
            self.format;
        if matches!(self.format, OutputFormat::Json { .. }) {
            self.bytes.extend_from_slice(if self.has_fields { b"}" } else { b"{}" });
        }
        self.bytes.extend_from_slice(record_delimiter.as_bytes());
        (self.record_start, self.has_fields) = (self.bytes.len(), false);
        if self.record_start >= BATCH_BYTES { self.send() } else { Ok(()) }
    }

    pub fn has_sent(&self) -> bool {
        self.last_sent.is_some()
    }

    pub fn flush_if_due(&mut self) -> Result<()> {
        self.session.check_cancelled()?;
        let is_due =
            self.record_start > 0 && self.last_sent.unwrap_or(self.began).elapsed() > MAX_BATCH_DELAY;
        if is_due { self.send() } else { Ok(()) }
    }

    /// Sends the whole records of the batch, and discards any unfinished one.
    pub fn send(&mut self) -> Result<()> {
        self.bytes.truncate(std::mem::take(&mut self.record_start));
        if !self.bytes.is_empty() {
            self.session.send(std::mem::take(&mut self.bytes))?;
            self.last_sent = Some(Instant::now());
        }
        Ok(())
    }
}
