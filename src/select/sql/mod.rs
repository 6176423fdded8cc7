//! The syntax of a statement.
//!
//! The parser is our own, since no crate has this dialect's paths, timestamps in backticks and MISSING.

mod ast;
mod expression;
mod keywords;
mod lexer;
mod parser;
mod statement;

pub use ast::{Aggregate, Comparison, Name, Node, NodeKind, Operator, PathStep, Statement};
pub use statement::parse;
