//! The type of all SQL values, and how they print.

use std::io::Write;

use super::decimal::Decimal;
use super::timestamp::Timestamp;

/// One SQL value. It borrows any text instead of owning it, so it is cheap to copy.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    /// The row has no such column or member. That differs from a column that is there and NULL.
    Missing,
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    /// Parquet's FLOAT or FLOAT16. It isn't widened, so that it prints and compares in its own precision.
    Float32(f32),
    Decimal(Decimal),
    Timestamp(Timestamp),
    Text(&'a str),
    /// A CSV field: untyped text, which is converted to whichever type it is used as.
    Field(&'a str),
    /// The valid JSON text of an object or an array. `SELECT *` over JSON also passes numbers on in this
    /// form, so that they keep all their digits.
    Json(&'a str),
}

impl<'a> Value<'a> {
    /// Whether the value is NULL or MISSING.
    pub fn is_unknown(self) -> bool {
        matches!(self, Self::Missing | Self::Null)
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Int(_) | Self::Float(_) | Self::Float32(_) | Self::Decimal(_))
    }

    pub fn as_text(self) -> Option<&'a str> {
        if let Self::Text(text) | Self::Field(text) = self { Some(text) } else { None }
    }

    /// Replaces the value's text, if it has any, and keeps its type. This can give a value another lifetime.
    pub fn map_text<'b>(self, text: impl FnOnce(&'a str) -> &'b str) -> Value<'b> {
        match self {
            Self::Missing => Value::Missing,
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Bool(value),
            Self::Int(value) => Value::Int(value),
            Self::Float(value) => Value::Float(value),
            Self::Float32(value) => Value::Float32(value),
            Self::Decimal(value) => Value::Decimal(value),
            Self::Timestamp(value) => Value::Timestamp(value),
            Self::Text(old) => Value::Text(text(old)),
            Self::Field(old) => Value::Field(text(old)),
            Self::Json(old) => Value::Json(text(old)),
        }
    }

    /// The value must be a number.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Int(value) => value as f64,
            Self::Float(value) => value,
            Self::Float32(value) => value.into(),
            other => other.to_decimal().to_f64(),
        }
    }

    /// The value must be a number.
    pub(super) fn is_zero(self) -> bool {
        if let Self::Decimal(value) = self { value.is_zero() } else { self.to_f64() == 0.0 }
    }

    /// The value must be an integer or a decimal.
    pub(super) fn to_decimal(self) -> Decimal {
        match self {
            Self::Int(value) => value.into(),
            Self::Decimal(value) => value,
            other => unreachable!("{other:?} is not exact"),
        }
    }

    /// Writes the value as it appears in a CSV field, before any quoting.
    pub fn write_text(self, out: &mut Vec<u8>) {
        let written = match self {
            Self::Missing | Self::Null => Ok(()),
            Self::Bool(value) => write!(out, "{value}"),
            Self::Int(value) => out.write_all(itoa::Buffer::new().format(value).as_bytes()),
            Self::Float(value) => write!(out, "{value:?}"),
            Self::Float32(value) => write!(out, "{value:?}"),
            Self::Decimal(value) => write!(out, "{value}"),
            Self::Timestamp(value) => write!(out, "{value}"),
            Self::Text(text) | Self::Field(text) => out.write_all(text.as_bytes()),
            Self::Json(text) => return out.extend(compact_json(text)),
        };
        written.expect("memory takes every write");
    }

    pub fn write_json(self, out: &mut Vec<u8>) {
        match self {
            Self::Missing | Self::Null => out.extend_from_slice(b"null"),
            Self::Float(_) | Self::Float32(_) if !self.to_f64().is_finite() => Self::Null.write_json(out),
            Self::Timestamp(value) => out.extend(format!("\"{value}\"").bytes()),
            Self::Text(text) | Self::Field(text) => {
                serde_json::to_writer(out, text).expect("memory takes every write")
            }
            _ => self.write_text(out),
        }
    }

    /// The first 60 characters of the value as JSON, for an error message.
    pub fn describe(self) -> String {
        let mut text = Vec::new();
        self.write_json(&mut text);
        format!("{:.60}", String::from_utf8_lossy(&text))
    }
}

/// The bytes of valid JSON, without the white space between its tokens.
pub(super) fn compact_json(text: &str) -> impl Iterator<Item = u8> {
    let (mut in_string, mut is_escaped) = (false, false);
    text.bytes().filter(move |byte| {
        in_string ^= *byte == b'"' && !is_escaped;
        is_escaped = *byte == b'\\' && !is_escaped;
        in_string || !byte.is_ascii_whitespace()
    })
}
