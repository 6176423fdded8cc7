//! Type checking before any row is read: the types that each operator takes and returns.

use crate::select::sql::Operator;
use crate::select::value::{Type, Value};
use crate::select::{Code, Result};

/// What is known about an expression's type before any row is read. The variants' names appear in error
/// messages.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StaticType {
    /// The type is known only for each row, as with the columns of CSV and JSON.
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

    /// Fails unless this type can be used where `expected` is required. A string can be used as a timestamp.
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

/// The type that `operator` requires of its operand at `position`, out of `count` operands.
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

/// The type of `operator`'s result, where `first` is the type of its first operand.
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
        // These keep their first operand's type, so a substring of a CSV field can still be used as a number.
        Operator::Substring | Operator::Trim { .. } | Operator::NullIf => first,
        Operator::Case { .. } | Operator::Coalesce => StaticType::Any,
    }
}
