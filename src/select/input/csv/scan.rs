//! Reads the header of a CSV object, and then gives each record to the query.

use super::delimiter_guess::{self, Guess};
use super::splitter::{Record, Splitter};
use crate::select::input::window::{Ending, Window};
use crate::select::plan::{Kind, Label, Names, Row, Schema};
use crate::select::query::Query;
use crate::select::scratch::Scratch;
use crate::select::sql::Step;
use crate::select::value::Value;
use crate::select::{Code, CsvInput, Error, FileHeaderInfo, Result};

struct Columns {
    names: Names,
    header: FileHeaderInfo,
    /// Whether any name will do.
    is_open: bool,
    /// Whether the first lines are each one field, since they have another delimiter.
    is_unsplit: bool,
}

impl Schema for Columns {
    fn resolve<'s>(&mut self, path: &'s [Step]) -> Result<(usize, Kind, &'s [Step])> {
        let name = match path {
            [Step::Name(name)] => name,
            [Step::Name(_), Step::Name(_)] => {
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
        let slot = if self.is_open { 0 } else { self.names.find(name)? };
        // Or the column would be MISSING in every row, with no sign of why.
        if slot > 0 && self.is_unsplit {
            return Err(Code::InvalidColumnIndex
                .because(format_args!("The records have no column {:.100}", name.text)));
        }
        Ok((slot, Kind::Any, &[]))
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

    fn each(&self, _: &Scratch, take: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>) -> Result<()> {
        let label = |at: usize| self.names.get(at).map_or(Label::Position(at), |name| Label::Name(name));
        self.record.fields().enumerate().try_for_each(|(at, field)| take(label(at), Value::Field(field)))
    }
}

pub fn scan(query: &Query<'_>, options: &CsvInput) -> Result<()> {
    let (ending, mut window) = (Ending::new(&options.record_delimiter), Window::open(query)?);
    let guess = Guess::from_start(window.rest(), options, &ending);
    if let Some(len) = delimiter_guess::declaration(window.rest(), &options.field_delimiter, &ending) {
        window.consume(len);
    }
    let Some(guess) = guess else { return scan_records(query, options, window, false) };
    scan_records(query, options, window, guess.is_sure).map_err(|error| guess.explain(error))
}

fn scan_records(query: &Query<'_>, options: &CsvInput, mut window: Window, is_unsplit: bool) -> Result<()> {
    let (ending, comment) = (Ending::new(&options.record_delimiter), options.comment.as_bytes());
    let mut memory = query.session.claim(0)?;
    let blanks: Vec<_> =
        " \t".bytes().filter(|&blank| options.field_delimiter.as_bytes() != [blank]).collect();
    let mut splitter = Splitter::new(options, &ending, query.request.scan_range.is_none());
    let mut columns = Columns { names: Names::default(), header: options.header, is_open: false, is_unsplit };
    let mut read_header = || {
        let has_header =
            options.header != FileHeaderInfo::None && window.find_record(&ending, comment, &blanks)?;
        if has_header {
            let header = splitter.split(&mut window)?;
            memory.grow_to(header.fields().map(|name| 2 * name.len() + Names::MEMORY_PER_NAME).sum())?;
            columns.names = Names::new(header.fields().filter(|_| options.header == FileHeaderInfo::Use));
        }
        Ok(has_header)
    };
    let has_header: Result<_> = read_header();
    // An object without any record has no columns to miss.
    columns.is_open =
        !has_header.map_err(|error| error.within(window.place()))? && options.header == FileHeaderInfo::Use;
    query.bind(&mut columns)?.drain(|sink| {
        let mut take_all = || {
            window.narrow(query, &ending)?;
            while sink.wants_more() && window.find_record(&ending, comment, &blanks)? {
                sink.take(&CsvRow { record: splitter.split(&mut window)?, names: &columns.names.all })?;
                if window.is_milestone() {
                    sink.breathe()?;
                }
            }
            Ok(())
        };
        take_all().map_err(|error: Error| error.within(window.place()))
    })
}
