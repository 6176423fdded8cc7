//! Follows paths into JSON that is kept as text. Only the members that a query names are ever decoded.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::scratch::Scratch;
use super::sql::{Name, PathStep};
use super::value::{Value, parse_number};
use super::{Code, Error, Result};

/// A member's name. It borrows from the JSON unless it contains escapes.
#[derive(serde::Deserialize)]
pub struct Key<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// An object's members in order, each with its value still as text.
pub type Members<'a> = Vec<(Key<'a>, &'a RawValue)>;

/// The most memory that [`Members`] takes for each byte of the object's text.
pub const MEMORY_PER_BYTE: usize = 16;

pub fn malformed(error: serde_json::Error) -> Error {
    let cause = error.to_string();
    // serde_json says only what it expected. The hints name what lenient writers, such as Python's, most
    // often put there instead.
    let hint = match cause.split(" at line").next() {
        Some("expected value" | "invalid number") => {
            " (JSON has no NaN, Infinity, None, comments or single quotes)"
        }
        Some("key must be a string") => " (keys need double quotes, and no comma may follow the last member)",
        _ => "",
    };
    Code::JSONParsingError.because(format_args!("The JSON is malformed: {cause}{hint}"))
}

/// Converts one valid JSON value to a SQL value. Objects and arrays stay as text.
pub fn decode<'a>(text: &'a str, scratch: &'a Scratch) -> Result<Value<'a>> {
    Ok(match text.as_bytes() {
        [b'{' | b'[', ..] => Value::Json(text),
        [b'"', ..] if !text.contains('\\') => Value::Text(&text[1..text.len() - 1]),
        [b'"', ..] => Value::Text(scratch.store(&serde_json::from_str::<String>(text).map_err(malformed)?)?),
        b"true" => Value::Bool(true),
        b"false" => Value::Bool(false),
        b"null" => Value::Null,
        _ => {
            let exact = parse_number(text).filter(|_| !text.contains(['e', 'E']));
            exact.unwrap_or_else(|| Value::Float(text.parse().unwrap_or(f64::NAN)))
        }
    })
}

struct MembersVisitor;

impl<'a> Visitor<'a> for MembersVisitor {
    type Value = Members<'a>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<Map: MapAccess<'a>>(self, mut map: Map) -> std::result::Result<Self::Value, Map::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// Finds the element of an array at this index.
struct ElementVisitor(usize);

impl<'a> Visitor<'a> for ElementVisitor {
    type Value = Option<&'a RawValue>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an array")
    }

    fn visit_seq<List: SeqAccess<'a>>(self, mut list: List) -> std::result::Result<Self::Value, List::Error> {
        let mut skipped = 0;
        while skipped < self.0 && list.next_element::<IgnoredAny>()?.is_some() {
            skipped += 1;
        }
        let found = if skipped == self.0 { list.next_element()? } else { None };
        while found.is_some() && list.next_element::<IgnoredAny>()?.is_some() {}
        Ok(found)
    }
}

/// Splits a JSON object into its members. Any other JSON value has none.
pub fn members(text: &str) -> Result<Members<'_>> {
    if !text.starts_with('{') {
        return Ok(Vec::new());
    }
    serde_json::Deserializer::from_str(text).deserialize_map(MembersVisitor).map_err(malformed)
}

/// The value of the member that `name` matches, or MISSING. If a key occurs twice with the same spelling, the
/// last one counts. It is an error if an unquoted name matches keys that differ in case, or if a quoted name
/// occurs only in another case.
pub fn member<'a>(members: &Members<'a>, name: &Name, scratch: &'a Scratch) -> Result<Value<'a>> {
    let (mut found, mut in_other_case) = (None::<(&str, &RawValue)>, false);
    for (Key(key), value) in members.iter().filter(|(Key(key), _)| name.matches_ignoring_case(key)) {
        if !name.matches(key) {
            in_other_case = true;
        } else if found.replace((key, value)).is_some_and(|(earlier, _)| earlier != key) {
            return Err(name.ambiguous_error());
        }
    }
    match found {
        Some((_, value)) => decode(value.get(), scratch),
        None if in_other_case => Err(name.not_found_error()),
        None => Ok(Value::Missing),
    }
}

/// Follows one step of a path into `value`. The result is MISSING if there is nothing there.
pub fn descend<'a>(value: Value<'a>, step: &PathStep, scratch: &'a Scratch) -> Result<Value<'a>> {
    scratch.session.check_cancelled()?;
    match (value, step) {
        (Value::Json(text), PathStep::Name(name)) => member(&members(text)?, name, scratch),
        (Value::Json(text), PathStep::Index(index)) if text.starts_with('[') => {
            let found = serde_json::Deserializer::from_str(text)
                .deserialize_seq(ElementVisitor(*index))
                .map_err(malformed)?;
            found.map_or(Ok(Value::Missing), |element| decode(element.get(), scratch))
        }
        _ => Ok(Value::Missing),
    }
}
