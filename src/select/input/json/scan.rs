//! Gives each record of a JSON object to the query.

use foldhash::HashMap;
use serde_json::value::RawValue;

use super::document;
use super::from_path::PathWalker;
use crate::select::error::not_utf8;
use crate::select::input::window::{RecordDelimiter, Window};
use crate::select::lazy_json::{self, Key, Members};
use crate::select::plan::{Label, Row, Schema, StaticType};
use crate::select::query::{Query, Sink};
use crate::select::scratch::Scratch;
use crate::select::session::Reservation;
use crate::select::sql::{Name, PathStep};
use crate::select::value::Value;
use crate::select::{Code, Error, InputFormat, Result};

/// The slot of the record itself, as opposed to one of its members.
const WHOLE_ROW_SLOT: usize = usize::MAX;

/// JSON has no fixed columns, so each member that the query names gets the next slot, which is its index in
/// `names`.
#[derive(Default)]
struct JsonSchema {
    names: Vec<Name>,
    slots: HashMap<Name, usize>,
    selects_all: bool,
}

impl Schema for JsonSchema {
    fn rows_are_values(&self) -> bool {
        true
    }

    fn resolve<'s>(&mut self, path: &'s [PathStep]) -> Result<(usize, StaticType, &'s [PathStep])> {
        let [PathStep::Name(name), rest @ ..] = path else {
            return Ok((WHOLE_ROW_SLOT, StaticType::Any, path));
        };
        let slot = self.slots.entry(name.clone()).or_insert_with(|| {
            self.names.push(name.clone());
            self.names.len() - 1
        });
        Ok((*slot, StaticType::Any, rest))
    }

    fn resolve_star(&mut self) -> Result<()> {
        self.selects_all = true;
        Ok(())
    }
}

struct JsonRow<'a> {
    /// The record's text, or `None` if the path in FROM found nothing.
    text: Option<&'a str>,
    members: Members<'a>,
    names: &'a [Name],
}

impl Row for JsonRow<'_> {
    fn get<'a>(&'a self, slot: usize, scratch: &'a Scratch) -> Result<Value<'a>> {
        scratch.session.check_cancelled()?;
        match (self.names.get(slot), self.text) {
            (Some(name), _) => lazy_json::member(&self.members, name, scratch),
            (None, text) => text.map_or(Ok(Value::Missing), |text| lazy_json::decode(text, scratch)),
        }
    }

    fn for_each_column(
        &self,
        scratch: &Scratch,
        visit: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        // A number is written exactly as it was read, so that it keeps all its digits.
        let verbatim = |text| match lazy_json::decode(text, scratch)? {
            number if number.is_number() => Ok::<_, Error>(Value::Json(text)),
            other => Ok(other),
        };
        match self.text {
            Some(text) if !text.starts_with('{') => visit(Label::Position(0), verbatim(text)?),
            _ => self
                .members
                .iter()
                .try_for_each(|(Key(key), value)| visit(Label::Name(key), verbatim(value.get())?)),
        }
    }
}

/// Turns each record's text into a row, and pushes it into the sink.
struct RowBuilder<'a, 'q> {
    sink: &'a mut Sink<'q>,
    schema: &'a JsonSchema,
    memory: Reservation,
    records: u64,
}

impl RowBuilder<'_, '_> {
    /// Returns whether the query wants more records.
    fn on_record(&mut self, text: Option<&str>) -> Result<bool> {
        let whole = text.unwrap_or_default();
        self.memory.grow_to(whole.len() * lazy_json::MEMORY_PER_BYTE)?;
        let needs_members = self.schema.selects_all || !self.schema.names.is_empty();
        let members = if needs_members { lazy_json::members(whole)? } else { Vec::new() };
        self.sink.push(&JsonRow { text, members, names: &self.schema.names })?;
        self.records += 1;
        if self.records.is_multiple_of(1024) {
            self.sink.flush_if_due()?;
        }
        Ok(self.sink.wants_more())
    }
}

pub fn scan(query: &Query<'_>) -> Result<()> {
    let mut schema = JsonSchema::default();
    query.bind(&mut schema)?.run(|sink| {
        let mut window = Window::open(query)?;
        let mut rows = RowBuilder { sink, schema: &schema, memory: query.session.reserve(0)?, records: 0 };
        match query.request.input {
            InputFormat::JsonLines => {
                scan_lines(query, &mut window, &mut rows).map_err(|error| error.context(window.location()))
            }
            _ => document::scan(window, &query.statement.from_path, &mut |text| rows.on_record(text))
                .map_err(|error| error.context(format_args!("in record {}", rows.records + 1))),
        }
    })
}

fn scan_lines(query: &Query<'_>, window: &mut Window, rows: &mut RowBuilder<'_, '_>) -> Result<()> {
    let malformed = |error: serde_json::Error| match error.is_eof() {
        true => Code::JSONParsingError
            .because("A line ends within a value; for values of several lines, set Type to DOCUMENT"),
        false => {
            Code::JSONParsingError.because(lazy_json::malformed(error).to_string().replace("line 1 ", ""))
        }
    };
    window.apply_scan_range(query, &RecordDelimiter::Line)?;
    while rows.sink.wants_more() && window.find_record(&RecordDelimiter::Line, b"", b" \t")? {
        let len = window.line_len(&RecordDelimiter::Line)?;
        let line = simdutf8::basic::from_utf8(window.consume(len)).map_err(|_| not_utf8())?;
        for value in serde_json::Deserializer::from_str(line).into_iter::<&RawValue>() {
            let (text, steps) = (value.map_err(malformed)?.get(), &query.statement.from_path);
            if steps.is_empty() {
                rows.on_record(Some(text))?;
            } else {
                let parser = serde_json::Deserializer::from_str(text);
                PathWalker::new(&mut |text| rows.on_record(text), &|| {})
                    .walk_all(parser, steps, malformed)?;
            }
            if !rows.sink.wants_more() {
                break;
            }
        }
    }
    Ok(())
}
