//! The dialect's reserved words, and its tables of operators, date parts and types.

use super::ast::{Comparison, Operator};
use crate::select::value::{Arithmetic, Part, Type};

/// These are names only in double quotes.
pub const RESERVED: &str = "AND AS BETWEEN CASE CAST DISTINCT ELSE END ESCAPE FALSE FOR FROM GROUP HAVING IN IS JOIN \
    LIKE LIMIT MISSING NOT NULL OFFSET OR ORDER SELECT THEN TRUE UNION WHEN WHERE";

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Binding {
    Whole,
    Or,
    And,
    Not,
    Equality,
    Order,
    Like,
    Between,
    In,
    Sum,
    Product,
    Sign,
}

pub const INFIXES: [(&str, (Binding, Operator)); 19] = [
    ("OR", (Binding::Or, Operator::Or)),
    ("AND", (Binding::And, Operator::And)),
    ("=", (Binding::Equality, Operator::Compare(Comparison::Equal))),
    ("<>", (Binding::Equality, Operator::Compare(Comparison::NotEqual))),
    ("!=", (Binding::Equality, Operator::Compare(Comparison::NotEqual))),
    ("<", (Binding::Order, Operator::Compare(Comparison::Less))),
    ("<=", (Binding::Order, Operator::Compare(Comparison::LessOrEqual))),
    (">", (Binding::Order, Operator::Compare(Comparison::Greater))),
    (">=", (Binding::Order, Operator::Compare(Comparison::GreaterOrEqual))),
    ("IS", (Binding::Order, Operator::IsNull)),
    ("LIKE", (Binding::Like, Operator::Like)),
    ("BETWEEN", (Binding::Between, Operator::Between)),
    ("IN", (Binding::In, Operator::In)),
    ("||", (Binding::Sum, Operator::Concatenate)),
    ("+", (Binding::Sum, Operator::Arithmetic(Arithmetic::Add))),
    ("-", (Binding::Sum, Operator::Arithmetic(Arithmetic::Subtract))),
    ("*", (Binding::Product, Operator::Arithmetic(Arithmetic::Multiply))),
    ("/", (Binding::Product, Operator::Arithmetic(Arithmetic::Divide))),
    ("%", (Binding::Product, Operator::Arithmetic(Arithmetic::Remainder))),
];

pub const PARTS: [(&str, Part); 8] = [
    ("YEAR", Part::Year),
    ("MONTH", Part::Month),
    ("DAY", Part::Day),
    ("HOUR", Part::Hour),
    ("MINUTE", Part::Minute),
    ("SECOND", Part::Second),
    ("TIMEZONE_HOUR", Part::OffsetHour),
    ("TIMEZONE_MINUTE", Part::OffsetMinute),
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
