//! Gives each record of a JSON object to the query.

use foldhash::HashMap;
use serde_json::value::RawValue;

use super::document;
use super::from_path::Follower;
use crate::select::error::not_utf8;
use crate::select::input::window::{Ending, Window};
use crate::select::lazy_json::{self, Key, Members};
use crate::select::plan::{Kind, Label, Row, Schema};
use crate::select::query::{Query, Sink};
use crate::select::scratch::Scratch;
use crate::select::session::Claim;
use crate::select::sql::{Name, Step};
use crate::select::value::Value;
use crate::select::{Code, Error, InputFormat, Result};

const WHOLE: usize = usize::MAX;

/// The members that the query names, by slot.
#[derive(Default)]
struct Wanted {
    names: Vec<Name>,
    slots: HashMap<Name, usize>,
    takes_all: bool,
}

impl Schema for Wanted {
    fn has_whole_rows(&self) -> bool {
        true
    }

    fn resolve<'s>(&mut self, path: &'s [Step]) -> Result<(usize, Kind, &'s [Step])> {
        let [Step::Name(name), rest @ ..] = path else { return Ok((WHOLE, Kind::Any, path)) };
        let slot = self.slots.entry(name.clone()).or_insert_with(|| {
            self.names.push(name.clone());
            self.names.len() - 1
        });
        Ok((*slot, Kind::Any, rest))
    }

    fn resolve_all(&mut self) -> Result<()> {
        self.takes_all = true;
        Ok(())
    }
}

struct JsonRow<'a> {
    /// `None` where the path in FROM finds nothing.
    text: Option<&'a str>,
    members: Members<'a>,
    names: &'a [Name],
}

impl Row for JsonRow<'_> {
    fn get<'a>(&'a self, slot: usize, scratch: &'a Scratch) -> Result<Value<'a>> {
        scratch.session.go_on()?;
        match (self.names.get(slot), self.text) {
            (Some(name), _) => lazy_json::member(&self.members, name, scratch),
            (None, text) => text.map_or(Ok(Value::Missing), |text| lazy_json::decode(text, scratch)),
        }
    }

    fn each(
        &self,
        scratch: &Scratch,
        take: &mut dyn FnMut(Label<'_>, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        // A number goes out as it came in, with all its digits.
        let as_it_is = |text| match lazy_json::decode(text, scratch)? {
            number if number.is_number() => Ok::<_, Error>(Value::Json(text)),
            other => Ok(other),
        };
        match self.text {
            Some(text) if !text.starts_with('{') => take(Label::Position(0), as_it_is(text)?),
            _ => self
                .members
                .iter()
                .try_for_each(|(Key(key), value)| take(Label::Name(key), as_it_is(value.get())?)),
        }
    }
}

/// Gives the sink each record that a [`Follower`] finds.
struct Feeder<'a, 'q> {
    sink: &'a mut Sink<'q>,
    wanted: &'a Wanted,
    memory: Claim,
    records: u64,
}

impl Feeder<'_, '_> {
    /// Returns whether more are wanted.
    fn take(&mut self, text: Option<&str>) -> Result<bool> {
        let whole = text.unwrap_or_default();
        self.memory.grow_to(whole.len() * lazy_json::MEMORY_PER_BYTE)?;
        let needs_members = self.wanted.takes_all || !self.wanted.names.is_empty();
        let members = if needs_members { lazy_json::members(whole)? } else { Vec::new() };
        self.sink.take(&JsonRow { text, members, names: &self.wanted.names })?;
        self.records += 1;
        if self.records.is_multiple_of(1024) {
            self.sink.breathe()?;
        }
        Ok(self.sink.wants_more())
    }
}

pub fn scan(query: &Query<'_>) -> Result<()> {
    let mut wanted = Wanted::default();
    query.bind(&mut wanted)?.drain(|sink| {
        let mut window = Window::open(query)?;
        let mut feeder = Feeder { sink, wanted: &wanted, memory: query.session.claim(0)?, records: 0 };
        match query.request.input {
            InputFormat::JsonLines => {
                scan_lines(query, &mut window, &mut feeder).map_err(|error| error.within(window.place()))
            }
            _ => document::scan(window, &query.statement.source, &mut |text| feeder.take(text))
                .map_err(|error| error.within(format_args!("in record {}", feeder.records + 1))),
        }
    })
}

fn scan_lines(query: &Query<'_>, window: &mut Window, feeder: &mut Feeder<'_, '_>) -> Result<()> {
    let malformed = |error: serde_json::Error| match error.is_eof() {
        true => Code::JSONParsingError
            .because("A line ends within a value; for values of several lines, set Type to DOCUMENT"),
        false => {
            Code::JSONParsingError.because(lazy_json::malformed(error).to_string().replace("line 1 ", ""))
        }
    };
    window.narrow(query, &Ending::Line)?;
    while feeder.sink.wants_more() && window.find_record(&Ending::Line, b"", b" \t")? {
        let len = window.line_len(&Ending::Line)?;
        let line = simdutf8::basic::from_utf8(window.consume(len)).map_err(|_| not_utf8())?;
        for value in serde_json::Deserializer::from_str(line).into_iter::<&RawValue>() {
            let (text, steps) = (value.map_err(malformed)?.get(), &query.statement.source);
            if steps.is_empty() {
                feeder.take(Some(text))?;
            } else {
                let parser = serde_json::Deserializer::from_str(text);
                Follower::new(&mut |text| feeder.take(text), &|| {}).follow_all(parser, steps, malformed)?;
            }
            if !feeder.sink.wants_more() {
                break;
            }
        }
    }
    Ok(())
}
