//! Parses a SQL statement into a syntax tree.
//!
//! The parser is our own, since no crate has this dialect's paths, its timestamps in backticks, and MISSING.
//! `lexer` makes tokens, `parser` is the cursor over them, and `statement` and `expression` have the grammar,
//! with its tables in `keywords`. The tree's types are in `ast`.

mod ast;
mod expression;
mod keywords;
mod lexer;
mod parser;
mod statement;

pub use ast::{Aggregate, Comparison, Name, Node, NodeKind, Operator, PathStep, Statement};
pub use statement::parse;
