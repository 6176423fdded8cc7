//! What is known of an expression's values before any row is read, and what each operator takes.

use crate::select::sql::Operator;
use crate::select::value::{Type, Value};
use crate::select::{Code, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StaticType {
    /// Only the rows can tell, as for CSV and JSON.
    Any,
    Boolean,
    Number,
    String,
    Timestamp,
}

impl StaticType {
    pub fn of(value: Value<'_>) -> Self {
        match value {
            Value::Bool(_) => Self::Boolean,
            Value::Text(_) => Self::String,
            Value::Timestamp(_) => Self::Timestamp,
            _ if value.is_number() => Self::Number,
            _ => Self::Any,
        }
    }

    /// A string is read where a timestamp is wanted.
    pub fn check_usable_as(self, expected: Self) -> Result<()> {
        if self == expected
            || self == Self::Any
            || expected == Self::Any
            || (self, expected) == (Self::String, Self::Timestamp)
        {
            return Ok(());
        }
        let cause = format!("Expected a {expected:?} but found a {self:?}");
        Err(Code::IncorrectSqlFunctionArgumentType.because(cause))
    }
}

/// Of its operand at `position`, among `count`.
pub(super) fn operand_type(operator: Operator, position: usize, count: usize) -> StaticType {
    match (operator, position) {
        (Operator::And | Operator::Or | Operator::Not, _) => StaticType::Boolean,
        (Operator::Case { has_subject: false }, _) if position.is_multiple_of(2) && position + 1 < count => {
            StaticType::Boolean
        }
        (Operator::Arithmetic(_), _) | (Operator::DateAdd(_), 0) | (Operator::Substring, 1..) => {
            StaticType::Number
        }
        (Operator::DateAdd(_) | Operator::DateDiff(_) | Operator::Extract(_), _)
        | (Operator::ToString, 0) => StaticType::Timestamp,
        (
            Operator::Like
            | Operator::Concatenate
            | Operator::ToString
            | Operator::Substring
            | Operator::Trim { .. },
            _,
        ) => StaticType::String,
        (Operator::CharLength | Operator::Lower | Operator::Upper, _) => StaticType::String,
        _ => StaticType::Any,
    }
}

pub(super) fn result_type(operator: Operator, first: StaticType) -> StaticType {
    match operator {
        Operator::And
        | Operator::Or
        | Operator::Not
        | Operator::Compare(_)
        | Operator::Between
        | Operator::In
        | Operator::Like => StaticType::Boolean,
        Operator::IsNull | Operator::IsMissing | Operator::Cast(Type::Bool) => StaticType::Boolean,
        Operator::Cast(Type::Text)
        | Operator::Concatenate
        | Operator::ToString
        | Operator::Lower
        | Operator::Upper => StaticType::String,
        Operator::Cast(Type::Timestamp) | Operator::DateAdd(_) | Operator::UtcNow => StaticType::Timestamp,
        Operator::Cast(_)
        | Operator::Arithmetic(_)
        | Operator::DateDiff(_)
        | Operator::Extract(_)
        | Operator::CharLength => StaticType::Number,
        // A piece of a field is still a field.
        Operator::Substring | Operator::Trim { .. } | Operator::NullIf => first,
        Operator::Case { .. } | Operator::Coalesce => StaticType::Any,
    }
}
