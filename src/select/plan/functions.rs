//! The scalar functions on strings and timestamps. The result is MISSING if any argument is MISSING, and
//! otherwise NULL if any is NULL.

use super::like::Like;
use crate::select::scratch::Scratch;
use crate::select::sql::Operator;
use crate::select::value::{TimeFormat, Timestamp, Type, Value, cast, to_number, to_timestamp};
use crate::select::{Code, Error, Result};

/// Why a function returns before it has computed a value.
enum EarlyExit {
    /// A blank CSV field was given as a number or a timestamp, so the result is NULL.
    Null,
    Error(Error),
}

impl From<Error> for EarlyExit {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

type Outcome<T> = std::result::Result<T, EarlyExit>;

fn text(value: Value<'_>) -> Result<&str> {
    let wrong = || {
        Code::IncorrectSqlFunctionArgumentType.because(format_args!("{} is not a string", value.describe()))
    };
    value.as_text().ok_or_else(wrong)
}

fn integer(value: Value<'_>, scratch: &Scratch) -> Outcome<i64> {
    if let Value::Int(number) = cast(to_number(value)?, Type::Int, scratch)? {
        Ok(number)
    } else {
        Err(EarlyExit::Null)
    }
}

fn timestamp(value: Value<'_>) -> Outcome<Timestamp> {
    if let Value::Timestamp(time) = to_timestamp(value)? { Ok(time) } else { Err(EarlyExit::Null) }
}

pub fn format<'a>(value: Value<'a>, format: &TimeFormat, scratch: &'a Scratch) -> Result<Value<'a>> {
    match to_timestamp(value)? {
        Value::Timestamp(time) => scratch.store_with(|out| format.write(time, out)).map(Value::Text),
        unknown => Ok(unknown),
    }
}

pub fn call<'a>(function: Operator, arguments: &[Value<'a>], scratch: &'a Scratch) -> Result<Value<'a>> {
    if arguments.iter().any(|argument| matches!(argument, Value::Missing)) {
        return Ok(Value::Missing);
    } else if arguments.iter().any(|argument| argument.is_unknown()) {
        return Ok(Value::Null);
    }
    call_non_null(function, arguments, scratch)
        .or_else(|exit| if let EarlyExit::Error(error) = exit { Err(error) } else { Ok(Value::Null) })
}

fn call_non_null<'a>(
    function: Operator,
    arguments: &[Value<'a>],
    scratch: &'a Scratch,
) -> Outcome<Value<'a>> {
    let (first, last) = (arguments[0], arguments[arguments.len() - 1]);
    Ok(match function {
        Operator::CharLength => Value::Int(text(first)?.chars().count() as i64),
        Operator::Lower => Value::Text(scratch.store(&text(first)?.to_lowercase())?),
        Operator::Upper => Value::Text(scratch.store(&text(first)?.to_uppercase())?),
        Operator::Concatenate => Value::Text(scratch.store(&[text(first)?, text(last)?].concat())?),
        Operator::Substring => {
            let length = arguments.get(2).map(|length| integer(*length, scratch)).transpose()?;
            let piece = substring(text(first)?, integer(arguments[1], scratch)?, length)?;
            first.map_text(|_| piece)
        }
        Operator::Trim { leading, trailing } => {
            let mut characters: smallvec::SmallVec<[char; 8]> = text(last)?.chars().collect();
            characters.sort_unstable();
            let (is_trimmed, rest) = (|character| characters.binary_search(&character).is_ok(), text(first)?);
            let rest = if leading { rest.trim_start_matches(is_trimmed) } else { rest };
            first.map_text(|_| if trailing { rest.trim_end_matches(is_trimmed) } else { rest })
        }
        Operator::Like => {
            let like =
                Like::new(text(arguments[1])?, arguments.get(2).map(|escape| text(*escape)).transpose()?)?;
            like.test(first, &scratch.session)?.map_or(Value::Null, Value::Bool)
        }
        Operator::ToString => format(first, &TimeFormat::new(text(last)?)?, scratch)?,
        Operator::Extract(part) => Value::Int(timestamp(first)?.extract(part)),
        Operator::DateDiff(part) => Value::Int(timestamp(first)?.until(timestamp(last)?, part)),
        Operator::DateAdd(part) => {
            let sum = timestamp(last)?.add(part, integer(first, scratch)?);
            Value::Timestamp(sum.ok_or_else(|| {
                Code::IllegalSqlFunctionArgument.because("DATE_ADD goes beyond the years 1 to 9999")
            })?)
        }
        other => unreachable!("{other:?} is no function"),
    })
}

/// `start` counts characters from 1. If it is less than 1, the positions before the first character still
/// count towards `length`.
fn substring(text: &str, start: i64, length: Option<i64>) -> Result<&str> {
    if length.is_some_and(|length| length < 0) {
        return Err(Code::IllegalSqlFunctionArgument.because("SUBSTRING has a negative length"));
    }
    let after = |text: &str, count: i64| {
        text.char_indices().nth(count.max(0) as usize).map_or(text.len(), |(index, _)| index)
    };
    let end = length.map_or(text.len(), |length| after(text, start.saturating_add(length).saturating_sub(1)));
    Ok(&text[after(&text[..end], start.saturating_sub(1))..end])
}
