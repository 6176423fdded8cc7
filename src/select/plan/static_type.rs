//! What is known of an expression's values before any row is read, and what each operator takes.

use crate::select::sql::Operator;
use crate::select::value::{Type, Value};
use crate::select::{Code, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Only the rows can tell, as for CSV and JSON.
    Any,
    Boolean,
    Number,
    String,
    Timestamp,
}

impl Kind {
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
    pub fn serve_as(self, wanted: Self) -> Result<()> {
        if self == wanted
            || self == Self::Any
            || wanted == Self::Any
            || (self, wanted) == (Self::String, Self::Timestamp)
        {
            return Ok(());
        }
        let cause = format!("Expected a {wanted:?} but found a {self:?}");
        Err(Code::IncorrectSqlFunctionArgumentType.because(cause))
    }
}

/// Of its operand at `position`, among `count`.
pub(super) fn operand_type(operator: Operator, position: usize, count: usize) -> Kind {
    match (operator, position) {
        (Operator::And | Operator::Or | Operator::Not, _) => Kind::Boolean,
        (Operator::Case { has_subject: false }, _) if position.is_multiple_of(2) && position + 1 < count => {
            Kind::Boolean
        }
        (Operator::Arithmetic(_), _) | (Operator::DateAdd(_), 0) | (Operator::Substring, 1..) => Kind::Number,
        (Operator::DateAdd(_) | Operator::DateDiff(_) | Operator::Extract(_), _)
        | (Operator::ToString, 0) => Kind::Timestamp,
        (
            Operator::Like
            | Operator::Concatenate
            | Operator::ToString
            | Operator::Substring
            | Operator::Trim { .. },
            _,
        ) => Kind::String,
        (Operator::CharLength | Operator::Lower | Operator::Upper, _) => Kind::String,
        _ => Kind::Any,
    }
}

pub(super) fn result_type(operator: Operator, first: Kind) -> Kind {
    match operator {
        Operator::And
        | Operator::Or
        | Operator::Not
        | Operator::Compare(_)
        | Operator::Between
        | Operator::In
        | Operator::Like => Kind::Boolean,
        Operator::IsNull | Operator::IsMissing | Operator::Cast(Type::Bool) => Kind::Boolean,
        Operator::Cast(Type::Text)
        | Operator::Concatenate
        | Operator::ToString
        | Operator::Lower
        | Operator::Upper => Kind::String,
        Operator::Cast(Type::Timestamp) | Operator::DateAdd(_) | Operator::UtcNow => Kind::Timestamp,
        Operator::Cast(_)
        | Operator::Arithmetic(_)
        | Operator::DateDiff(_)
        | Operator::Extract(_)
        | Operator::CharLength => Kind::Number,
        // A piece of a field is still a field.
        Operator::Substring | Operator::Trim { .. } | Operator::NullIf => first,
        Operator::Case { .. } | Operator::Coalesce => Kind::Any,
    }
}
