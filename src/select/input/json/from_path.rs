//! Follows the path in FROM through the JSON while it is being parsed, so that only one record needs to fit
//! in memory.

use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::select::lazy_json::Key;
use crate::select::sql::PathStep;
use crate::select::{Error, Result};

/// A callback that gets each record's text, or `None` for MISSING. It returns whether more records are
/// wanted.
pub type OnRecord<'t> = &'t mut dyn FnMut(Option<&str>) -> Result<bool>;

/// Calls `on_record` for each value that the path leads to.
pub struct PathWalker<'t> {
    on_record: OnRecord<'t>,
    /// Called before each value at any depth, so that the count towards the limit on a record's size can
    /// restart.
    before_value: &'t dyn Fn(),
    /// The walk's real result, once it has stopped the parser. serde can be stopped only with an error of its
    /// own type.
    outcome: Option<Result<()>>,
}

impl<'t> PathWalker<'t> {
    pub fn new(on_record: OnRecord<'t>, before_value: &'t dyn Fn()) -> Self {
        Self { on_record, before_value, outcome: None }
    }

    pub fn walk_all<'de, Source: serde_json::de::Read<'de>>(
        mut self,
        mut parser: serde_json::Deserializer<Source>,
        steps: &[PathStep],
        convert_error: impl Fn(serde_json::Error) -> Error,
    ) -> Result<()> {
        // With valid input, `end` fails only because another value follows.
        while let Err(error) = parser.end() {
            let walked =
                if error.is_io() { Err(error) } else { self.visitor(Some(steps)).deserialize(&mut parser) };
            if let Err(error) = walked {
                return self.outcome.unwrap_or_else(|| Err(convert_error(error)));
            }
        }
        Ok(())
    }

    fn visitor<'d>(&'d mut self, steps: Option<&'d [PathStep]>) -> PathVisitor<'d, 't> {
        PathVisitor { walker: self, steps }
    }

    fn stop<E: de::Error>(&mut self, outcome: Result<()>) -> E {
        self.outcome = Some(outcome);
        E::custom("stopped")
    }

    fn emit<E: de::Error>(&mut self, record: Option<&str>) -> std::result::Result<(), E> {
        match (self.on_record)(record) {
            Ok(true) => Ok(()),
            result => Err(self.stop(result.map(drop))),
        }
    }
}

struct PathVisitor<'d, 't> {
    walker: &'d mut PathWalker<'t>,
    /// The steps that remain to be followed, or `None` for a value that is off the path and only skipped.
    steps: Option<&'d [PathStep]>,
}

impl PathVisitor<'_, '_> {
    /// Finishes a value. If the path has matched nothing inside it, that gives one MISSING record.
    fn end<E: de::Error>(self, has_matched: bool) -> std::result::Result<(), E> {
        if has_matched || self.steps.is_none() { Ok(()) } else { self.walker.emit(None) }
    }
}

impl<'de> DeserializeSeed<'de> for PathVisitor<'_, '_> {
    type Value = ();

    fn deserialize<Parser: Deserializer<'de>>(
        self,
        parser: Parser,
    ) -> std::result::Result<(), Parser::Error> {
        (self.walker.before_value)();
        match self.steps {
            Some([]) => self.walker.emit(Some(<Box<RawValue>>::deserialize(parser)?.get())),
            _ => parser.deserialize_any(self),
        }
    }
}

macro_rules! scalars {
    ($($method:ident($($kind:ty)?))*) => {$(
        fn $method<E: de::Error>(self $(, _: $kind)?) -> std::result::Result<(), E> {
            self.end(false)
        }
    )*};
}

impl<'de> Visitor<'de> for PathVisitor<'_, '_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a value")
    }

    scalars!(visit_unit() visit_bool(bool) visit_i64(i64) visit_u64(u64) visit_f64(f64) visit_str(&str));

    fn visit_seq<List: SeqAccess<'de>>(self, mut list: List) -> std::result::Result<(), List::Error> {
        let (mut position, mut has_matched) = (0, false);
        loop {
            let rest = match self.steps {
                Some([PathStep::Elements, rest @ ..]) => Some(rest),
                Some([PathStep::Index(index), rest @ ..]) if *index == position => Some(rest),
                _ => None,
            };
            if list.next_element_seed(self.walker.visitor(rest))?.is_none() {
                return self.end(has_matched);
            }
            (position, has_matched) = (position + 1, has_matched || rest.is_some());
        }
    }

    fn visit_map<Map: MapAccess<'de>>(self, mut map: Map) -> std::result::Result<(), Map::Error> {
        let mut has_matched = false;
        while let Some(Key(key)) = map.next_key()? {
            let rest = match self.steps {
                Some([PathStep::Members, rest @ ..]) => Some(rest),
                Some([PathStep::Name(name), ..]) if has_matched && name.matches(&key) => {
                    return Err(self.walker.stop(Err(name.ambiguous_error())));
                }
                Some([PathStep::Name(name), rest @ ..]) if name.matches(&key) => Some(rest),
                _ => None,
            };
            map.next_value_seed(self.walker.visitor(rest))?;
            has_matched |= rest.is_some();
        }
        self.end(has_matched)
    }
}
