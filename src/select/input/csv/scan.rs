//! Reads the header of a CSV object, and then gives each record to the query.

use super::delimiter_guess::{self, DelimiterGuess};
use super::splitter::{Record, Splitter};
use crate::select::input::window::{RecordDelimiter, Window};
use crate::select::plan::{ColumnNames, Label, Row, Schema, StaticType};
use crate::select::query::Query;
use crate::select::scratch::Scratch;
use crate::select::sql::PathStep;
use crate::select::value::Value;
use crate::select::{Code, CsvInput, Error, FileHeaderInfo, Result};

struct CsvSchema {
    names: ColumnNames,
    header: FileHeaderInfo,
    /// Whether every name resolves, because the object is empty and so has no header.
    accepts_any_name: bool,
    /// Whether the object certainly has another field delimiter, so that each record is read as a single
    /// field.
    has_wrong_delimiter: bool,
}

impl Schema for CsvSchema {
    fn resolve<'s>(&mut self, path: &'s [PathStep]) -> Result<(usize, StaticType, &'s [PathStep])> {
        let name = match path {
            [PathStep::Name(name)] => name,
            [PathStep::Name(_), PathStep::Name(_)] => {
                return Err(
                    Code::InvalidTableAlias.because("The name before the dot is not the alias in FROM")
                );
            }
            _ => return Err(Code::InvalidKeyPath.because("A field of CSV has no parts")),
        };
        if self.header != FileHeaderInfo::Use && name.position().is_none() {
            let cause = format!(
                "Without FileHeaderInfo USE the columns are _1, _2 and so on, and not {:.100}",
                name.text
            );
            return Err(Code::InvalidColumnIndex.because(cause));
        }
        let slot = if self.accepts_any_name { 0 } else { self.names.find(name)? };
        // Without this error, the column would be MISSING in every row, with no sign of why.
        if slot > 0 && self.has_wrong_delimiter {
            return Err(Code::InvalidColumnIndex
                .because(format_args!("The records have no column {:.100}", name.text)));
        }
        Ok((slot, StaticType::Any, &[]))
    }
}

struct CsvRow<'a> {
    record: Record<'a>,
    names: &'a [String],
}

impl Row for CsvRow<'_> {
    fn get<'a>(&'a self, slot: usize, _: &'a Scratch) -> Result<Value<'a>> {
        Ok(self.record.get(slot).map_or(Value::Missing, Value::Field))
    }

    fn for_each_column(
        &self,
        _: &Scratch,
        visit: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        let label =
            |index: usize| self.names.get(index).map_or(Label::Position(index), |name| Label::Name(name));
        self.record
            .fields()
            .enumerate()
            .try_for_each(|(index, field)| visit(label(index), Value::Field(field)))
    }
}

pub fn scan(query: &Query<'_>, options: &CsvInput) -> Result<()> {
    let (record_delimiter, mut window) =
        (RecordDelimiter::new(&options.record_delimiter), Window::open(query)?);
    let guess = DelimiterGuess::from_start(window.rest(), options, &record_delimiter);
    if let Some(len) =
        delimiter_guess::excel_sep_line_len(window.rest(), &options.field_delimiter, &record_delimiter)
    {
        window.consume(len);
    }
    let Some(guess) = guess else { return scan_records(query, options, window, false) };
    scan_records(query, options, window, guess.is_certain).map_err(|error| guess.annotate(error))
}

fn scan_records(
    query: &Query<'_>,
    options: &CsvInput,
    mut window: Window,
    has_wrong_delimiter: bool,
) -> Result<()> {
    let (record_delimiter, comment) =
        (RecordDelimiter::new(&options.record_delimiter), options.comment.as_bytes());
    let mut memory = query.session.reserve(0)?;
    let blanks: Vec<_> =
        " \t".bytes().filter(|&blank| options.field_delimiter.as_bytes() != [blank]).collect();
    let mut splitter = Splitter::new(options, &record_delimiter, query.request.scan_range.is_none());
    let mut schema = CsvSchema {
        names: ColumnNames::default(),
        header: options.header,
        accepts_any_name: false,
        has_wrong_delimiter,
    };
    let mut read_header = || {
        let has_header = options.header != FileHeaderInfo::None
            && window.find_record(&record_delimiter, comment, &blanks)?;
        if has_header {
            let header = splitter.split(&mut window)?;
            memory
                .grow_to(header.fields().map(|name| 2 * name.len() + ColumnNames::MEMORY_PER_NAME).sum())?;
            schema.names =
                ColumnNames::new(header.fields().filter(|_| options.header == FileHeaderInfo::Use));
        }
        Ok(has_header)
    };
    let has_header: Result<_> = read_header();
    // An object without any record has no header. A query on it sees no rows, instead of failing on a
    // column's name.
    schema.accepts_any_name = !has_header.map_err(|error| error.context(window.location()))?
        && options.header == FileHeaderInfo::Use;
    query.bind(&mut schema)?.run(|sink| {
        let mut push_all = || {
            window.apply_scan_range(query, &record_delimiter)?;
            while sink.wants_more() && window.find_record(&record_delimiter, comment, &blanks)? {
                sink.push(&CsvRow { record: splitter.split(&mut window)?, names: &schema.names.all })?;
                if window.is_flush_check_due() {
                    sink.flush_if_due()?;
                }
            }
            Ok(())
        };
        push_all().map_err(|error: Error| error.context(window.location()))
    })
}
