//! CAST, and the implicit conversion of a CSV field that is used as a number, a boolean or a timestamp.
//!
//! All the conversions leave NULL and MISSING as they are.

use super::decimal::Decimal;
use super::scalar::Value;
use super::timestamp::Timestamp;
use crate::select::scratch::Scratch;
use crate::select::{Code, Error, Result};

/// A type that CAST can convert to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Bool,
    Int,
    Float,
    Decimal,
    Text,
    Timestamp,
}

fn cast_error(value: Value<'_>, what: &str) -> Error {
    Code::CastFailed.because(format_args!("{} is not {what}", value.describe()))
}

/// Parses a string or a CSV field. A blank field gives NULL. `what` names the expected type in the error.
#[inline]
fn parse_text_as(
    value: Value<'_>,
    what: &str,
    parse: impl FnOnce(&str) -> Option<Value<'static>>,
) -> Result<Value<'static>> {
    match value {
        Value::Missing => Ok(Value::Missing),
        Value::Null => Ok(Value::Null),
        Value::Field(text) if text.trim_ascii().is_empty() => Ok(Value::Null),
        _ => value.as_text().and_then(|text| parse(text.trim_ascii())).ok_or_else(|| cast_error(value, what)),
    }
}

/// Parses an integer, or else a decimal.
#[inline]
pub fn parse_number(text: &str) -> Option<Value<'static>> {
    parse_short_number(text).or_else(|| parse_any_number(text))
}

/// The fast path for most numbers: an optional minus sign, and up to 18 characters that are digits or one
/// point. Returns `None` for any other text, even if it is a number.
#[inline(always)]
pub fn parse_short_number(text: &str) -> Option<Value<'static>> {
    let (sign, unsigned) = text.strip_prefix('-').map_or((1, text), |unsigned| (-1, unsigned));
    let (mut digits, mut places) = (0, None);
    if !(1..=18).contains(&unsigned.len()) {
        return None;
    }
    for (index, byte) in unsigned.bytes().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
            b'.' if places.is_none() && index > 0 => places = Some((unsigned.len() - index - 1) as u8),
            _ => return None,
        }
    }
    Some(places.map_or(Value::Int(sign * digits), |places| {
        Value::Decimal(Decimal::with_places(sign * digits, places))
    }))
}

fn parse_any_number(text: &str) -> Option<Value<'static>> {
    text.parse().ok().map(Value::Int).or_else(|| Decimal::parse(text).map(Value::Decimal))
}

/// Returns a number as it is, and parses a CSV field. A string is an error, since it needs an explicit CAST.
#[inline(always)]
pub fn to_number(value: Value<'_>) -> Result<Value<'static>> {
    if let Value::Field(text) = value
        && let Some(number) = parse_short_number(text)
    {
        return Ok(number);
    }
    match value {
        Value::Int(inner) => Ok(Value::Int(inner)),
        Value::Float(inner) => Ok(Value::Float(inner)),
        Value::Float32(inner) => Ok(Value::Float32(inner)),
        Value::Decimal(inner) => Ok(Value::Decimal(inner)),
        _ => to_number_slow(value),
    }
}

#[inline(never)]
fn to_number_slow(value: Value<'_>) -> Result<Value<'static>> {
    match value {
        Value::Text(_) => Err(cast_error(value, "a number but a string, which needs a CAST")),
        _ => parse_text_as(value, "a number", parse_any_number),
    }
}

pub fn to_bool(value: Value<'_>) -> Result<Value<'static>> {
    let parse = |text: &str| {
        let words = [("true", true), ("false", false), ("1", true), ("0", false)];
        words
            .into_iter()
            .find(|(word, _)| text.eq_ignore_ascii_case(word))
            .map(|(_, inner)| Value::Bool(inner))
    };
    if let Value::Bool(inner) = value {
        Ok(Value::Bool(inner))
    } else {
        parse_text_as(value, "true or false", parse)
    }
}

pub fn to_timestamp(value: Value<'_>) -> Result<Value<'static>> {
    const WHAT: &str = "a timestamp such as 2024-01-31 or 2024-01-31T23:59:59Z";
    match value {
        Value::Timestamp(inner) => Ok(Value::Timestamp(inner)),
        _ => parse_text_as(value, WHAT, |text| Timestamp::parse(text).map(Value::Timestamp)),
    }
}

pub fn cast<'a>(value: Value<'a>, target: Type, scratch: &'a Scratch) -> Result<Value<'a>> {
    match (target, value) {
        (_, Value::Missing | Value::Null) => Ok(value),
        (Type::Text, Value::Text(text) | Value::Field(text)) => Ok(Value::Text(text)),
        (Type::Text, _) => scratch.store_with(|out| value.write_text(out)).map(Value::Text),
        (Type::Timestamp, _) => to_timestamp(value),
        (Type::Bool, _) if value.is_number() => Ok(Value::Bool(!value.is_zero())),
        (Type::Bool, _) => to_bool(value),
        (_, Value::Bool(inner)) => cast(Value::Int(inner.into()), target, scratch),
        (Type::Float, _) if value.is_number() => Ok(Value::Float(value.to_f64())),
        (Type::Float, _) => parse_text_as(value, "a number", |text| text.parse().ok().map(Value::Float)),
        (Type::Int, Value::Int(_)) => Ok(value),
        (Type::Decimal, Value::Int(_) | Value::Decimal(_)) => Ok(Value::Decimal(value.to_decimal())),
        (Type::Int, Value::Decimal(inner)) => inner.to_integer().map(Value::Int).ok_or_else(|| {
            Code::IntegerOverflow.because(format_args!("{} does not fit an INT", value.describe()))
        }),
        (Type::Int, Value::Float(_) | Value::Float32(_)) if value.to_f64().abs() < i64::MAX as f64 => {
            Ok(Value::Int(value.to_f64() as i64))
        }
        // Convert through the float's shortest text, so that 0.1 stays exactly 0.1.
        (_, Value::Float(_) | Value::Float32(_)) => cast(cast(value, Type::Text, scratch)?, target, scratch),
        _ => cast(parse_text_as(value, "a number", parse_number)?, target, scratch),
    }
}
