//! The dialect's reserved words, and its tables of operators, date parts and types.

use super::ast::{Comparison, Operator};
use crate::select::value::{Arithmetic, DatePart, Type};

/// The reserved words, which can be identifiers only in double quotes.
pub const RESERVED: &str = "AND AS BETWEEN CASE CAST DISTINCT ELSE END ESCAPE FALSE FOR FROM GROUP HAVING IN IS JOIN \
    LIKE LIMIT MISSING NOT NULL OFFSET OR ORDER SELECT THEN TRUE UNION WHEN WHERE";

/// How tightly an operator binds, from the loosest to the tightest, as at AWS.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Precedence {
    Lowest,
    Or,
    And,
    Not,
    Equality,
    /// `<`, `<=`, `>`, `>=` and IS. `<>` and `!=` are at `Equality`.
    Relational,
    Like,
    Between,
    In,
    Sum,
    Product,
    Sign,
}

pub const INFIX_OPERATORS: [(&str, (Precedence, Operator)); 19] = [
    ("OR", (Precedence::Or, Operator::Or)),
    ("AND", (Precedence::And, Operator::And)),
    ("=", (Precedence::Equality, Operator::Compare(Comparison::Equal))),
    ("<>", (Precedence::Equality, Operator::Compare(Comparison::NotEqual))),
    ("!=", (Precedence::Equality, Operator::Compare(Comparison::NotEqual))),
    ("<", (Precedence::Relational, Operator::Compare(Comparison::Less))),
    ("<=", (Precedence::Relational, Operator::Compare(Comparison::LessOrEqual))),
    (">", (Precedence::Relational, Operator::Compare(Comparison::Greater))),
    (">=", (Precedence::Relational, Operator::Compare(Comparison::GreaterOrEqual))),
    ("IS", (Precedence::Relational, Operator::IsNull)),
    ("LIKE", (Precedence::Like, Operator::Like)),
    ("BETWEEN", (Precedence::Between, Operator::Between)),
    ("IN", (Precedence::In, Operator::In)),
    ("||", (Precedence::Sum, Operator::Concatenate)),
    ("+", (Precedence::Sum, Operator::Arithmetic(Arithmetic::Add))),
    ("-", (Precedence::Sum, Operator::Arithmetic(Arithmetic::Subtract))),
    ("*", (Precedence::Product, Operator::Arithmetic(Arithmetic::Multiply))),
    ("/", (Precedence::Product, Operator::Arithmetic(Arithmetic::Divide))),
    ("%", (Precedence::Product, Operator::Arithmetic(Arithmetic::Remainder))),
];

pub const DATE_PARTS: [(&str, DatePart); 8] = [
    ("YEAR", DatePart::Year),
    ("MONTH", DatePart::Month),
    ("DAY", DatePart::Day),
    ("HOUR", DatePart::Hour),
    ("MINUTE", DatePart::Minute),
    ("SECOND", DatePart::Second),
    ("TIMEZONE_HOUR", DatePart::OffsetHour),
    ("TIMEZONE_MINUTE", DatePart::OffsetMinute),
];

pub const TYPES: [(&str, Type); 12] = [
    ("BOOL", Type::Bool),
    ("BOOLEAN", Type::Bool),
    ("INT", Type::Int),
    ("INTEGER", Type::Int),
    ("BIGINT", Type::Int),
    ("FLOAT", Type::Float),
    ("DOUBLE", Type::Float),
    ("DECIMAL", Type::Decimal),
    ("NUMERIC", Type::Decimal),
    ("STRING", Type::Text),
    ("VARCHAR", Type::Text),
    ("TIMESTAMP", Type::Timestamp),
];
